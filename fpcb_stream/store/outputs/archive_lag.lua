#!lua flags=no-writes
-- KEYS: a stream. ARGV: a consumer group.
-- Returns how many entries the group has not finished and the oldest one's age in milliseconds; or nothing,
-- if there is no such group.
--#include ids
local group = groups_of(KEYS[1])[ARGV[1]]
if not group then return {} end
if not group.unfinished then return {0, 0} end
-- After trimming, Redis' count of unread entries can be missing or too high.
local length = redis.call('XLEN', KEYS[1])
local entries = math.max(1, math.min(length, group.pending + (group.lag or length)))
local now = redis.call('TIME')
local age = now[1] * 1000 + math.floor(now[2] / 1000) - tonumber(string.match(group.unfinished, '^%d+'))
return {entries, math.max(0, age)}
