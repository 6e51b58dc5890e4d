#!lua
-- Redis refuses this when the server that holds KEYS[1] is at maxmemory. INFO would need more rights.
return 1
