#!lua flags=allow-oom
-- Set fields of a series' intake, unless it was forgotten or replaced since it was read.
-- KEYS: the intake. ARGV: `changes` as it was read, then each field and its value.
if (tonumber(redis.call('HGET', KEYS[1], 'changes')) or 0) >= tonumber(ARGV[1]) then
  redis.call('HSET', KEYS[1], unpack(ARGV, 2))
end
