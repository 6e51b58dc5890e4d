#!lua flags=allow-oom
-- Set a field that tells of the service's health, which matters most when Redis is full.
-- KEYS: a hash. ARGV: the field and its value, and 'unlogged' if it need not outlast a restart of Redis.
--#include unlogged
if ARGV[3] then skip_log() end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
