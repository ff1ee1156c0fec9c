-- What the load tests share: parameters, trials, reports and exit codes.
local harness = {}

-- Preamble, start delimiter and inter-frame gap.
local WIRE_OVERHEAD_BYTES = 20

-- Pktgen refreshes its counters once a second.
local SETTLE_MS = 2200

-- A trial of fewer frames shows nothing. So many may also be the node's own, beside the load.
local FEW_FRAMES = 100

local FIRST_SOURCE_PORT = 1024
local SOURCE_PORTS_MAX = 60000

local common = {
  seconds = 10,
  line_mbps = 10000,
  dut_mac = "02:00:00:00:01:01",
  source_ip = "198.18.0.2",
  destination_ip = "198.19.0.2",
  output = "",
}

local settings = {}

-- Each parameter can be set in the environment: `seconds` as BRAID_SECONDS, and so on.
local function read_settings(defaults)
  for name, default in pairs(defaults) do
    local variable = "BRAID_" .. name:upper()
    local value = os.getenv(variable) or default
    if type(default) == "number" then
      value = tonumber(value)
      if value == nil or value < 0 then
        error(variable .. " must be a number, 0 or more", 0)
      end
    end
    settings[name] = value
  end
end

function harness.require_positive(...)
  for _, name in ipairs({ ... }) do
    if settings[name] == 0 then
      error("BRAID_" .. name:upper() .. " must be more than 0", 0)
    end
  end
end

function harness.words(text)
  local words = {}
  for word in text:gmatch("[^,%s]+") do
    words[#words + 1] = math.tointeger(tonumber(word)) or word
  end
  return words
end

local function fix(field, value, step)
  for _, bound in ipairs({ "start", "min", "max" }) do
    pktgen.range[field]("0", bound, value)
  end
  pktgen.range[field]("0", "inc", step)
end

-- Port 0 will send UDP frames of one size, in flows that differ by source port.
function harness.send_flows(size, flows)
  if math.type(size) ~= "integer" or size < 64 or size > 1518 then
    error("a frame size must be 64 to 1518, not " .. size, 0)
  end
  if math.type(flows) ~= "integer" or flows < 1 or flows > SOURCE_PORTS_MAX then
    error("a flow count must be 1 to " .. SOURCE_PORTS_MAX .. ", not " .. flows, 0)
  end
  pktgen.set("0", "seq_cnt", 0)
  pktgen.set("0", "size", size)
  pktgen.range.ip_proto("0", "udp")
  fix("dst_mac", settings.dut_mac, "00:00:00:00:00:00")
  fix("src_ip", settings.source_ip, "0.0.0.0")
  fix("dst_ip", settings.destination_ip, "0.0.0.0")
  fix("dst_port", 9, 0)
  fix("pkt_size", size, 0)
  fix("ttl", 64, 0)
  fix("src_port", FIRST_SOURCE_PORT, flows > 1 and 1 or 0)
  pktgen.range.src_port("0", "max", FIRST_SOURCE_PORT + flows - 1)
  pktgen.set_range("0", "on")
  harness.frame_bytes, harness.flows = size, flows
end

-- Port 0 will send the simple IMIX: 64, 570 and 1518 bytes as 7 to 4 to 1.
function harness.send_imix()
  local sizes = { 64, 570, 64, 64, 570, 64, 1518, 64, 570, 64, 64, 570 }
  local total, name = 0, os.tmpname()
  -- By a command file, because 23.06's Lua calls take an entry's number for its port.
  local commands = assert(io.open(name, "w"))
  for i, size in ipairs(sizes) do
    commands:write(("sequence %d 0 %s 02:00:00:00:00:01 %s %s/24 %d 9 ipv4 udp 1 %d\n"):format(
      i - 1, settings.dut_mac, settings.destination_ip, settings.source_ip, FIRST_SOURCE_PORT + i,
      size))
    total = total + size
  end
  assert(commands:close())
  pktgen.set_range("0", "off")
  pktgen.run("cmd", name, "")
  os.remove(name)
  pktgen.set("0", "seq_cnt", #sizes)
  harness.frame_bytes, harness.flows = total / #sizes, #sizes
end

-- Hellos and the kernel's own frames go to groups, and are no part of the load. The counts by
-- size are live, like those of group frames, while the port's own are a second old.
local function counters()
  local stats, sizes = pktgen.portStats("all", "port"), pktgen.portSizes("all")
  local received = {}
  if stats.n < 2 then
    error("Pktgen needs a second port, to receive what the node sends", 0)
  end
  for port = 1, stats.n - 1 do
    received[port] = 0
    for kind, count in pairs(sizes[port]) do
      local to_group = kind == "broadcast" or kind == "multicast"
      received[port] = received[port] + (to_group and -count or count)
    end
  end
  return stats[0].opackets, received
end

-- Sends at a share of the line rate. `midway`, if given, is called halfway through.
function harness.trial(percent, midway)
  local half_ms = math.floor(settings.seconds * 500)
  local sent_before, before = counters()
  pktgen.set("0", "count", 0)
  pktgen.set("0", "rate", percent)
  pktgen.start("0")
  pktgen.delay(half_ms)
  if midway then
    midway()
  end
  pktgen.delay(half_ms)
  pktgen.stop("0")
  pktgen.delay(SETTLE_MS)

  local sent, after = counters()
  local result = { sent = sent - sent_before, received = 0, by_port = {} }
  local least = math.max(FEW_FRAMES, harness.flows)
  if result.sent < least then
    error(("port 0 sent %d frames, and a trial needs %d: raise the rate or BRAID_SECONDS"):format(
      result.sent, least), 0)
  end
  for port, count in ipairs(after) do
    result.by_port[port] = count - before[port]
    result.received = result.received + result.by_port[port]
  end
  if result.received > result.sent + FEW_FRAMES then
    error(("%d frames arrived for %d sent: other traffic would hide a loss"):format(
      result.received, result.sent), 0)
  end
  result.lost = math.max(result.sent - result.received, 0)
  -- What really left, which is less than was asked if the generator is the limit.
  result.pps = result.sent / settings.seconds
  result.percent = result.pps * (harness.frame_bytes + WIRE_OVERHEAD_BYTES) * 8e-4
    / settings.line_mbps
  return result
end

-- Whatever loss is allowed, the node's own frames are not enough.
function harness.arrived(trial, most_loss_percent)
  return trial.received >= FEW_FRAMES and 100 * trial.lost / trial.sent <= most_loss_percent
end

local function to_json(value)
  if type(value) == "string" then
    local escaped = value:gsub('[%c"\\]', function(c) return ("\\u%04x"):format(c:byte()) end)
    return '"' .. escaped .. '"'
  elseif type(value) ~= "table" then
    return math.type(value) == "float" and ("%.6g"):format(value) or tostring(value)
  end
  local parts = {}
  if value[1] ~= nil or next(value) == nil then
    for i, item in ipairs(value) do
      parts[i] = to_json(item)
    end
    return "[" .. table.concat(parts, ",\n  ") .. "]"
  end
  for key, item in pairs(value) do
    parts[#parts + 1] = to_json(key) .. ": " .. to_json(item)
  end
  table.sort(parts)
  return "{" .. table.concat(parts, ", ") .. "}"
end

local function to_table(columns, rows)
  local lines = { "" }
  for _, column in ipairs(columns) do
    lines[1] = lines[1] .. ("%14s"):format(column)
    for i, row in ipairs(rows) do
      lines[i + 1] = (lines[i + 1] or "") .. ("%14s"):format((to_json(row[column]):gsub('"', "")))
    end
  end
  return table.concat(lines, "\n") .. "\n"
end

local function write(file, text)
  local out = assert(io.open(file, "w"))
  assert(out:write(text))
  assert(out:close())
end

local function conduct(test)
  -- An earlier run's result must not pass for this one's.
  local stem = os.getenv("BRAID_OUTPUT") or ""
  stem = stem ~= "" and stem or test.name
  os.remove(stem .. ".result.json")
  os.remove(stem .. ".result.txt")
  read_settings(common)
  read_settings(test.parameters)
  harness.require_positive("seconds", "line_mbps")
  pktgen.screen("off")
  pktgen.delay(SETTLE_MS)
  local rows, passed = test.measure(settings), true
  if #rows == 0 then
    error("the parameters leave nothing to measure", 0)
  end
  for _, row in ipairs(rows) do
    passed = passed and row.passed
  end
  local text = to_table(test.columns, rows)
  write(stem .. ".result.json",
    to_json({ test = test.name, parameters = settings, results = rows, passed = passed }) .. "\n")
  write(stem .. ".result.txt", text)
  io.write("\r\n", (text:gsub("\n", "\r\n")))
  return passed
end

-- Exits with 0 if every row passed, 1 if one failed, and 2 if the test could not run.
-- An error that escaped would hang Pktgen.
function harness.run(test)
  local ran, outcome = pcall(conduct, test)
  if not ran then
    io.write("\r\n", test.name, ": ", tostring(outcome), "\r\n")
  end
  io.flush()
  os.exit(not ran and 2 or outcome and 0 or 1)
end

return harness
