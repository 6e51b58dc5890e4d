#!lua flags=allow-oom
-- Replace one field of the service's settings, if it is still as it was read. Returns whether it was.
-- KEYS: the settings. ARGV: the field, its text as read, its new text ('' for none), a random token, and how
-- many changes are remembered.
if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], ARGV[3]) end
local previous = redis.call('HGET', KEYS[1], 'revision') or ''
local number = (tonumber(string.match(previous, '^(%d+):')) or 0) + 1
local revision, change = string.format('%d:%s', number, ARGV[4]), string.format('change:%d', number % ARGV[5])
redis.call('HSET', KEYS[1], 'revision', revision, change, previous .. ' ' .. ARGV[1])
return 1
