#!lua flags=allow-oom
-- Replace one field of the service's settings, if it is still as it was read. Returns whether it was.
-- KEYS: the settings. ARGV: the field, its text as read, its new text ('' for none), and a new revision.
if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], ARGV[3]) end
redis.call('HSET', KEYS[1], 'revision', ARGV[4])
return 1
