#!lua flags=no-writes
-- KEYS: a stream. ARGV: a group. Returns the newest id, and the first that the group has not finished, or ''.
--#include ids
local group = groups_of(KEYS[1])[ARGV[1]]
local newest = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
if group then return {newest and newest[1] or group['last-delivered-id'], group.unfinished or ''} end
if newest then return {newest[1], '0-0'} end
return {'0-0', ''}
