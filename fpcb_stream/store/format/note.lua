#!lua flags=allow-oom
-- Set a field that tells of the service's health, which matters most when Redis is full.
-- KEYS: a hash. ARGV: the field and its value.
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
