#!lua
-- Append a refused entry, unless another ingester just did.
-- KEYS: the stream, and what it was given lately. ARGV: the entry's identity, then its fields.
if redis.call('ZADD', KEYS[2], 'NX', redis.call('TIME')[1], ARGV[1]) == 0 then return 0 end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -10001)
redis.call('XADD', KEYS[1], '*', unpack(ARGV, 2))
return 1
