#!lua flags=allow-oom
-- XREADGROUP's new entries as two strings, which Python splits many times faster than it parses a reply.
-- KEYS: a stream. ARGV: the group, the consumer, the most entries.
-- Returns the ids; the fields, with \0 between them and \1 between entries; and how many fields there are.
local reply = redis.call('XREADGROUP', 'GROUP', ARGV[1], ARGV[2], 'COUNT', ARGV[3], 'STREAMS', KEYS[1], '>')
local entries, ids, rows, fields, concat = reply and reply[1][2] or {}, {}, {}, 0, table.concat
for i = 1, #entries do
  local entry = entries[i]
  ids[i], rows[i], fields = entry[1], concat(entry[2], '\0'), fields + #entry[2]
end
return {concat(ids, ' '), concat(rows, '\1'), fields}
