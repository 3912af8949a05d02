"""Tables that a script prints beside its main one."""
