#!lua flags=allow-oom
-- A consumer's unfinished entries. Unlike XREADGROUP, this counts no delivery: an outage is not their fault.
-- KEYS: a stream. ARGV: the group, the consumer, the most entries.
-- Returns the entries, and the ids of those that were trimmed, which are pending no longer.
local entries, trimmed = {}, {}
for _, pending in ipairs(redis.call('XPENDING', KEYS[1], ARGV[1], '-', '+', ARGV[3], ARGV[2])) do
  local entry = redis.call('XRANGE', KEYS[1], pending[1], pending[1])[1]
  if entry then
    redis.call('XCLAIM', KEYS[1], ARGV[1], ARGV[2], 0, pending[1], 'JUSTID')
    table.insert(entries, entry)
  else
    redis.call('XACK', KEYS[1], ARGV[1], pending[1])
    table.insert(trimmed, pending[1])
  end
end
return {entries, trimmed}
