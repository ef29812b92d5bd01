"""Tables of text as people save them, for every command that reads one."""
