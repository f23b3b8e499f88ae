"""Where a device puts what it carries. Each kind is one `mbmap.roadside.Output`."""
