#!lua flags=allow-oom
-- Add to counters, even when Redis is full. KEYS: a hash. ARGV: each counter and its increment.
for i = 1, #ARGV, 2 do redis.call('HINCRBY', KEYS[1], ARGV[i], ARGV[i + 1]) end
