#!lua flags=allow-oom
-- KEYS: a series' state. ARGV: the revision whose outbox has been published.
if redis.call('HGET', KEYS[1], 'revision') == ARGV[1] then redis.call('HDEL', KEYS[1], 'outbox') end
