
local ponemu = Proto("ponemu", "ponemu PON")
local declared = {}

local function declare(constructor, path, ...)
  local field = constructor("ponemu." .. path, ...)
  declared[#declared + 1] = field
  return field
end

local function declare_layout(layout)
  for _, entry in ipairs(layout) do
    if entry.kind == "Unsigned" then
      local names = entry.path == "grant.kind" and GRANT_KINDS or nil
      local constructor = entry.octets > 4 and ProtoField.uint64 or ProtoField.uint32
      entry.field = declare(constructor, entry.path, entry.name, base.DEC, names)
    else
      local constructors = {Fixed = ProtoField.double, SerialNumber = ProtoField.string}
      entry.field = declare(constructors[entry.kind] or ProtoField.bytes, entry.path, entry.name)
    end
  end
end

local kind = declare(ProtoField.uint8, "kind", "Record", base.DEC, KINDS)
local grant_count = declare(ProtoField.uint16, "header.grant_count", "Grants")
local ploam_count = declare(ProtoField.uint16, "header.ploam_count", "PLOAM messages")
local direction = declare(ProtoField.string, "ploam.direction", "Direction")
local onu = declare(ProtoField.string, "ploam.onu", "ONU")
local received = declare(ProtoField.uint8, "ploam.received", "Received", base.DEC, RECEIVED)
local tamper = declare(ProtoField.uint8, "ploam.tamper", "Tamper", base.DEC, TAMPERS)
local octets = declare(ProtoField.bytes, "ploam.hex", "Octets")
local onu_id = declare(ProtoField.uint16, "ploam.onu_id", "ONU-ID")
local message_type = declare(ProtoField.uint8, "ploam.type", "Type", base.DEC_HEX)
local title = declare(ProtoField.string, "ploam.message", "Message")
local sequence = declare(ProtoField.uint8, "ploam.sequence", "Sequence number")
local mic = declare(ProtoField.bytes, "ploam.mic", "MIC")
declare_layout(PARAMETERS)
declare_layout(GRANT)
for _, message in pairs(MESSAGES) do
  declare_layout(message.fields)
end
ponemu.fields = declared

-- Adds the fields of a layout that begins at `at`, and returns where it ends.
local function add_layout(tree, layout, buffer, at)
  for _, entry in ipairs(layout) do
    local range = buffer(at, entry.octets)
    if entry.kind == "Fixed" then
      tree:add(entry.field, range, range:int() * entry.step)
    elseif entry.kind == "SerialNumber" then
      tree:add(entry.field, range, range(0, 4):string() .. range(4, 4):bytes():tohex())
    else
      tree:add(entry.field, range)
    end
    at = at + entry.octets
  end
  return at
end

local function add_header(tree, buffer, info)
  local at = add_layout(tree, PARAMETERS, buffer, 1 + PSYNC_OCTETS)
  local grants, ploams = buffer(at, 2), buffer(at + 2, 2)
  tree:add(grant_count, grants)
  tree:add(ploam_count, ploams)
  at = at + 4
  for index = 0, grants:uint() - 1 do
    local grant = tree:add(buffer(at, 0), "Grant " .. index)
    local after = add_layout(grant, GRANT, buffer, at)
    grant:set_len(after - at)
    at = after
  end
  info.cols.src, info.cols.dst = "olt", "all"
  info.cols.info = string.format("Header: %d grants, %d messages", grants:uint(), ploams:uint())
end

local function add_message(tree, buffer, info)
  local way, ploam = KINDS[buffer(0, 1):uint()], buffer(3, 48)
  local name = buffer:len() > 51 and buffer(51):string(ENC_UTF_8) or nil
  local message = MESSAGES[256 * buffer(0, 1):uint() + ploam(2, 1):uint()]
  local text = message and message.title or "Unknown"
  tree:add(direction, buffer(0, 1), way)
  if name then
    tree:add(onu, buffer(51), name)
  end
  tree:add(received, buffer(1, 1))
  tree:add(tamper, buffer(2, 1))
  tree:add(octets, ploam)
  tree:add(onu_id, ploam(0, 2))
  tree:add(message_type, ploam(2, 1))
  tree:add(sequence, ploam(3, 1))
  add_layout(tree:add(title, ploam(2, 38), text), message and message.fields or {}, buffer, 7)
  tree:add(mic, ploam(40, 8))
  if way == "downstream" then
    info.cols.src, info.cols.dst = "olt", name or "all"
  else
    info.cols.src, info.cols.dst = name or "unknown", "olt"
  end
  if buffer(2, 1):uint() > 0 then
    text = text .. " [tamper: " .. TAMPERS[buffer(2, 1):uint()] .. "]"
  end
  info.cols.info = text .. (RECEIVED[buffer(1, 1):uint()] == "false" and " [not read]" or "")
end

function ponemu.dissector(buffer, info, root)
  local tree = root:add(ponemu, buffer())
  info.cols.protocol = "ponemu"
  tree:add(kind, buffer(0, 1))
  if KINDS[buffer(0, 1):uint()] == "header" then
    add_header(tree, buffer, info)
  else
    add_message(tree, buffer, info)
  end
end

DissectorTable.get("wtap_encap"):add((wtap_encaps or wtap).USER0, ponemu)
