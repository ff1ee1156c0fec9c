-- A Wireshark dissector for braid, after docs/wire-format.md.
local braid = Proto("braid", "braid source route")

local ETHERTYPE, UDP_PORT = 0x88b5, 48821
local TAG_BYTES = 16
local SIGNATURE_BYTES = 64

local payload_types = {
  "IPv4", "IPv6", "Control", "Echo", "Sealed", "Handshake", "Bonded", "Bond report", "Survey",
  "Piece", [14] = "Filler", [15] = "Repair",
}
local message_types = {
  "Hello", "Challenge", "Response", "Announcement", "Summary", "Request", "Probe", "Reply",
  "Notice", [16] = "Credential", [17] = "Credential summary",
}
local names = {
  type = payload_types,
  message = message_types,
  inner = payload_types,
  survey = { "question", "answer", "question for history", "part of history" },
  encryption = { [0] = "off", "prefer", "require", "authenticate" },
  verdict = { [0] = "plausible", "absent", "too high", "too low" },
  handshake = { "initiation", "response", "lost" },
  policy = {
    [0] = "balanced", "shortest", "static", "lowest-latency", "lbdsrm", "wcett-lb", "lble",
    "interference-aware", "bmsr",
  },
  state = { [0] = "up", "held", "down" },
  repair = { "request", "tail" },
  credential = { "certificate", "revocation" },
  kind = { [0] = "record", "new link" },
  restraint = { "only backup links in use", "no backup link" },
}

-- Every field, by its type. Each is braid.NAME in a display filter.
local declared = {
  uint8 = "signatures survey encryption verdict link_faults fault "
    .. "bond_flags awaited patience credential piece pieces "
    .. "version type flags class hop_count pointer tx_port rx_port port tags message part run "
    .. "policy position copies replies kind state loss drops message_flags parameter "
    .. "flow_loss requests repair inner lane epoch handshake number restraint",
  uint16 = "first links link_loss data_loss cases "
    .. "back packets source length hop deaf_ms origin lifetime_s interval_ms airtime serial hold_s "
    .. "round_trip_ms wait_ms target avoid exception utilisation queue users channel mtu lifetime "
    .. "link_number number subject whole_length",
  uint32 = "question low_instance whole "
    .. "bond bond_number wait_us arrived_us "
    .. "flow received_bytes received_us capabilities digest sequence seniority_ms set delay_us "
    .. "flows session credential_serial",
  uint64 = "nonce instance rival counter",
  float = "most_bps configured_bps usual_bps "
    .. "tx_bps cost link_cost bound pace volume_bps typical_share arrival_cost rate_bps",
  double = "value",
  string = "prefix release port_name fault_subject",
  bytes = "card tag text signature public_key rest",
}
local sizes = { uint8 = 1, uint16 = 2, uint32 = 4, uint64 = 8, float = 4, double = 8 }

local fields, size_of, all = {}, {}, {}
for kind, list in pairs(declared) do
  for name in list:gmatch("%S+") do
    local radix = kind:find("uint") and (name == "flow" and base.HEX or base.DEC) or nil
    fields[name] = ProtoField[kind]("braid." .. name, (name:gsub("_", " ")), radix, names[name])
    size_of[name] = sizes[kind]
    all[#all + 1] = fields[name]
  end
end
braid.fields = all

local malformed = ProtoExpert.new("braid.malformed", "Truncated or malformed",
  expert.group.MALFORMED, expert.severity.ERROR)
braid.experts = { malformed }

-- A reader walks a buffer and adds to a tree.
local Reader = {}
Reader.__index = Reader

local function reader(buffer, tree)
  return setmetatable({ buffer = buffer, tree = tree, at = 0 }, Reader)
end

function Reader:take(size)
  self.at = self.at + size
  return self.buffer(self.at - size, size)
end

-- Adds the named fields, and returns the value of the last if it is a small number.
function Reader:read(list, size)
  local range
  for name in list:gmatch("%S+") do
    range = self:take(size or size_of[name])
    self.tree:add(fields[name], range)
  end
  return range:len() <= 4 and range:uint() or nil
end

function Reader:each(step)
  for _ = 1, self:take(1):uint() do
    step()
  end
end

function Reader:within(size, label)
  local range = self:take(size)
  return reader(range:tvb(), self.tree:add(range, label))
end

function Reader:rest()
  if self.at < self.buffer:len() then
    self:read("rest", self.buffer:len() - self.at)
  end
end

-- Reads a field that later releases append, if what is left has its size.
function Reader:tail(name, size)
  if self.buffer:len() - self.at == size then
    self:read(name, size)
  end
end

function Reader:hops(count)
  local nodes = {}
  for i = 1, count do
    nodes[i] = self.buffer(self.at, 2):uint()
    self:within(4, "Hop to node " .. nodes[i]):read("hop tx_port rx_port")
  end
  return nodes
end

function Reader:record()
  self:within(32, "Hop record"):read(
    "rate_bps cost delay_us flows utilisation queue users channel mtu lifetime loss drops state "
      .. "flow_loss")
end

function Reader:query()
  self:read("origin set serial run message_flags hold_s round_trip_ms policy")
  self:each(function() self:read("parameter value") end)
  return #self:hops(self:read("hop_count"))
end

function Reader:prefix()
  local from = self.at
  local family, length = self:take(1):uint(), self:take(1):uint()
  local bytes = ByteArray.new()
  if length > 0 then
    bytes = self:take(math.ceil(length / 8)):bytes()
  end
  bytes:set_size(16)
  local padded = bytes:tvb("Prefix")
  local address = family == 4 and padded(0, 4):ipv4() or padded(0, 16):ipv6()
  local text = tostring(address) .. "/" .. length
  self.tree:add(fields.prefix, self.buffer(from, self.at - from), text)
end

-- The tails of a request or a probe, by kind. A reply brings them back.
local tails = {
  function(r)
    local from = r.at
    r:prefix()
    r.at = from + 18
  end,
  function(r) r:read("volume_bps") end,
  function(r) r:read("restraint") end,
}

function Reader:tails()
  while self.at < self.buffer:len() and tails[self.buffer(self.at, 1):uint()] do
    tails[self:take(1):uint()](self)
  end
end

local bodies = {
  Hello = function(r)
    r:read("capabilities digest interval_ms message_flags airtime tx_bps")
    r:tail("digest", 4)
  end,
  Challenge = function(r) r:read("nonce") end,
  Response = function(r)
    r:read("nonce")
    r:tail("capabilities", 4)
  end,
  Announcement = function(r)
    if math.floor(r:read("origin instance part sequence lifetime_s message_flags") / 64) == 1 then
      r:read("card", 12)
    else
      r:read("rival seniority_ms")
    end
    r:each(function() r:prefix() end)
    r:tail("signature", SIGNATURE_BYTES)
  end,
  Credential = function(r)
    r:take(2)
    local kind = r:read("credential")
    r:read("subject credential_serial")
    if kind == 1 then
      r:read("public_key", 32)
      r:each(function() r:prefix() end)
    end
    r:read("signature", SIGNATURE_BYTES)
  end,
  ["Credential summary"] = function(r) r:read(("digest "):rep(32)) end,
  Summary = function(r) r:read(("digest "):rep(32)) end,
  Request = function(r)
    r:query()
    r:read("cost link_cost bound pace volume_bps typical_share copies replies wait_ms")
    r:each(function() r:read("target") end)
    r:each(function() r:read("avoid") end)
    r:each(function() r:read("exception link_cost") end)
    r:tails()
  end,
  Probe = function(r)
    r:query()
    r:read("position")
    r:tails()
  end,
  Reply = function(r)
    local hops, position = r:query(), r:read("position")
    r:read("capabilities volume_bps arrival_cost")
    for _ = position + 2, hops do
      r:record()
    end
    r:tails()
  end,
  Notice = function(r)
    r:read("origin set kind")
    r:hops(r:read("hop_count"))
    r:read("position")
    r:record()
  end,
}

local function control(r)
  local tags, seen = r:read("port tags"), {}
  r:read("counter", 6)
  r:read("instance")
  while r.at < r.buffer:len() - tags * TAG_BYTES do
    local name = message_types[r.buffer(r.at, 1):uint()] or "Unknown"
    local message = r:within(3 + r.buffer(r.at + 1, 2):uint(), name)
    message:read("message")
    message:take(2)
    if bodies[name] then
      bodies[name](message)
    end
    message:rest()
    seen[#seen + 1] = name
  end
  for _ = 1, tags > 4 and tags - 4 or tags do
    r:read("tag", TAG_BYTES)
  end
  r:tail("signature", SIGNATURE_BYTES)
  return table.concat(seen, ", ")
end

local function sealed(r)
  r:read("session", 3)
  r:read("inner lane epoch")
  r:read("counter", 6)
  r:read("text", r.buffer:len() - r.at - TAG_BYTES)
  r:read("tag", TAG_BYTES)
end

function Reader:text(name)
  local size = self:take(1):uint()
  if size > 0 then
    self.tree:add_packet_field(fields[name], self:take(size), ENC_UTF_8)
  end
end

local function survey(r)
  local tags, signatures, kind = r:read("tags"), r:read("signatures"), r:read("survey")
  r:read("nonce question first")
  if kind == 2 then
    r:read("links encryption")
    r:text("release")
    local count = r.buffer(r.at, 1):uint()
    r:each(function()
      local link = r:within(34 + r.buffer(r.at + 33, 1):uint(), "Link")
      link:read("hop tx_port rx_port state verdict message_flags channel low_instance delay_us "
        .. "rate_bps tx_bps most_bps utilisation link_loss")
      link:text("port_name")
    end)
    if r.at < r.buffer:len() - tags * TAG_BYTES - signatures * SIGNATURE_BYTES then
      for _ = 1, count do
        r:within(11, "Link's health"):read("link_faults configured_bps usual_bps data_loss")
      end
      r:each(function()
        r:read("fault cases subject")
        r:text("fault_subject")
      end)
    end
  end
  r.at = r.buffer:len() - tags * TAG_BYTES - signatures * SIGNATURE_BYTES
  for _ = 1, tags do
    r:read("tag", TAG_BYTES)
  end
  r:tail("signature", SIGNATURE_BYTES)
end

local function dissect(buffer, pinfo, root, tree)
  local r = reader(buffer, tree)
  if r:read("version") ~= 1 then
    pinfo.cols.info = "Unknown version"
    return
  end
  local kind = payload_types[r:read("type")] or "Unknown"
  r:read("flags") -- the host byte, under the name that released filters know
  local count, source, length = r:read("class hop_count"), r:read("pointer source"),
    r:read("flow length")
  r:read("link_number")
  local route = source .. (count > 0 and " > " or "") .. table.concat(r:hops(count), " ")
  tree:append_text(", " .. kind .. ", node " .. route)
  pinfo.cols.info = kind .. ", node " .. route

  if kind == "IPv4" or kind == "IPv6" then
    tree:set_len(r.at)
    Dissector.get(kind == "IPv4" and "ip" or "ipv6"):call(buffer(r.at):tvb(), pinfo, root)
  elseif kind == "Bonded" then
    r:read("bond", 3)
    r:read("bond_flags bond_number back awaited patience")
    tree:set_len(r.at)
    Dissector.get("ip"):call(buffer(r.at):tvb(), pinfo, root)
  elseif kind == "Bond report" then
    local report = r:within(length, kind)
    report:read("bond wait_us")
    while report.at < length do
      local strand = report:within(12, "Strand")
      strand:read("bond_flags")
      strand:take(1)
      strand:read("packets bond_number arrived_us")
    end
  elseif kind == "Control" then
    pinfo.cols.info = control(r:within(length, kind)) .. ", node " .. route
  elseif kind == "Piece" then
    r:within(length, kind):read("whole whole_length inner piece pieces")
  elseif kind == "Sealed" then
    sealed(r:within(length, kind))
  elseif kind == "Survey" then
    survey(r:within(length, kind))
  elseif kind == "Handshake" then
    local handshake = r:within(length, kind)
    handshake:read("handshake number session")
    handshake:read("text", length - handshake.at)
  elseif kind == "Echo" then
    local echo = r:within(length, kind)
    echo:read("nonce deaf_ms requests message_flags received_bytes received_us")
    if length >= 34 and echo.buffer(20, 14):bytes():tohex():find("[^0]") then
      echo:read("counter", 6)
      echo:read("tag", 8)
    end
  elseif kind == "Repair" then
    local repair = r:within(length, kind)
    repair:read("repair")
    repair:each(function() repair:read("number") end)
  else
    r:rest()
  end
end

function braid.dissector(buffer, pinfo, root)
  local tree = root:add(braid, buffer())
  pinfo.cols.protocol = "braid"
  if not pcall(dissect, buffer, pinfo, root, tree) then
    tree:add_proto_expert_info(malformed)
  end
  return buffer:len()
end

local tunnel = Proto("braid_tunnel", "braid tunnel")
local tunnel_kinds = { "Initiation", "Response", "Frame", "Broadcast frame", "Signal",
  "Sealed frame" }
local TUNNEL_PORT, SCREEN_BYTES = 48822, 8

local tunnel_kind = ProtoField.uint8("braid_tunnel.kind", "kind", base.DEC, tunnel_kinds)
tunnel.fields = { tunnel_kind }

-- Nothing says whether a frame is encrypted, but one that is not has its own length in it.
local function is_readable(text)
  return text:len() >= 16 and text(0, 1):uint() == 1
    and 16 + 4 * text(4, 1):uint() + text(12, 2):uint() <= text:len()
    and text(2, 1):uint() == 0 and payload_types[text(1, 1):uint()] ~= nil
end

function tunnel.dissector(buffer, pinfo, root)
  local kind = buffer:len() > 8 + TAG_BYTES and buffer(0, 1):uint() or 0
  if not tunnel_kinds[kind] then
    return 0
  end
  local r = reader(buffer, root:add(tunnel, buffer()))
  pinfo.cols.protocol, pinfo.cols.info = "braid tunnel", tunnel_kinds[kind]
  r.tree:add(tunnel_kind, r:take(1))
  r:read("session", 3)
  local tag_bytes = kind <= 2 and SCREEN_BYTES or TAG_BYTES
  if kind > 2 then
    r:read("counter", 4)
  end
  local text = buffer(r.at, buffer:len() - r.at - tag_bytes):tvb()
  r:read("text", text:len())
  r:read("tag", tag_bytes)
  if kind > 2 and is_readable(text) then
    braid.dissector:call(text, pinfo, root)
  end
  return buffer:len()
end

DissectorTable.get("udp.port"):add(TUNNEL_PORT, tunnel)
DissectorTable.get("ethertype"):add(ETHERTYPE, braid)
DissectorTable.get("udp.port"):add(UDP_PORT, braid)
