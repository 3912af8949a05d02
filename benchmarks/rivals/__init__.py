"""The methods that the scripts time beside ours."""
