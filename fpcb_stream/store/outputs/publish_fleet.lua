#!lua
-- Append the fleet's alert and replace its state, unless another process did so first.
-- KEYS: the stream, the state. ARGV: the state that was read, the new one, the series, the JSON.
if (redis.call('GET', KEYS[2]) or '') ~= ARGV[1] then return 0 end
redis.call('XADD', KEYS[1], '*', 'series', ARGV[3], 'json', ARGV[4])
redis.call('SET', KEYS[2], ARGV[2])
return 1
