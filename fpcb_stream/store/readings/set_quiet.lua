#!lua flags=allow-oom
-- Set or remove a series' quiet span. Returns 1 if the old span may have hidden a reading that the new would not.
-- KEYS: the intake. ARGV: `changes` as the scheduler saw it; then the span's start and end, if there is one.
local changes, newest, old = unpack(redis.call('HMGET', KEYS[1], 'changes', 'newest', 'quiet'))
if not changes then return 0 end -- the series was forgotten meanwhile
local unseen = old and changes ~= ARGV[1]
if not ARGV[2] then
  redis.call('HDEL', KEYS[1], 'quiet')
  return unseen and 1 or 0
end
redis.call('HSET', KEYS[1], 'quiet', ARGV[2] .. ' ' .. ARGV[3])
return unseen and newest and tonumber(newest) >= tonumber(ARGV[3]) and 1 or 0
