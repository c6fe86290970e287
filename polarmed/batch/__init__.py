"""Jobs from files to a result folder, shard by shard. Internal, but for what `polarmed` exports."""
