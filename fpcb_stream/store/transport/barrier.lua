#!lua flags=allow-oom
-- A write that leaves nothing behind, for WAIT to wait on. KEYS: a key of no other use.
redis.call('SET', KEYS[1], '')
redis.call('DEL', KEYS[1])
