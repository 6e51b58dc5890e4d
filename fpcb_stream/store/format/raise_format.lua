#!lua flags=allow-oom
-- Raise the namespace's format version, and never lower it. KEYS: the format. ARGV: the version.
if (tonumber(redis.call('HGET', KEYS[1], 'version')) or 0) < tonumber(ARGV[1]) then
  redis.call('HSET', KEYS[1], 'version', ARGV[1])
end
