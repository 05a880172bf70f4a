"""Reading a request: the checks made before its route, its body or upload, and its paging parameters."""
