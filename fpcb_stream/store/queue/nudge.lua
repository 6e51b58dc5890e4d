#!lua flags=allow-oom
-- Wake one scheduler that is waiting on this list, or the next to wait. KEYS: the list.
if redis.call('LLEN', KEYS[1]) == 0 then redis.call('LPUSH', KEYS[1], 1) end
