#!lua flags=allow-oom
-- KEYS: a hash of tasks. ARGV: each series and the token that its task had when it was read.
for i = 1, #ARGV, 2 do
  if redis.call('HGET', KEYS[1], ARGV[i]) == ARGV[i + 1] then redis.call('HDEL', KEYS[1], ARGV[i]) end
end
