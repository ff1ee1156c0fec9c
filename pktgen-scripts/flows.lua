-- Loss at one rate as the number of flows grows, and what the node's Bloom filters count.
package.path = debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "?.lua;" .. package.path
local harness = require("harness")

local function counted_by(command)
  local pipe = assert(io.popen(command))
  local answer, flows = pipe:read("a"), 0
  if not pipe:close() then
    error("BRAID_SHOW_PORTS failed: " .. command, 0)
  end
  for count in answer:gmatch('"flows": (%d+)') do
    flows = flows + tonumber(count)
  end
  return flows
end

harness.run({
  name = "flows",
  parameters = {
    -- In rising order: the filters remember a flow for up to 20 s.
    counts = "1,100,1000,10000",
    percent = 10,
    most_loss_percent = 0,
    show_ports = "",
  },
  columns = { "flows", "counted", "pps", "lost", "passed" },
  measure = function(settings)
    harness.require_positive("percent")
    local rows = {}
    for i, flows in ipairs(harness.words(settings.counts)) do
      harness.send_flows(64, flows)
      local trial = harness.trial(settings.percent)
      local counted = settings.show_ports ~= "" and counted_by(settings.show_ports)
      rows[i] = {
        flows = flows, counted = counted or "not asked", pps = math.floor(trial.pps),
        lost = trial.lost,
        passed = harness.arrived(trial, settings.most_loss_percent)
          and (not counted or math.abs(counted - flows) <= 0.05 * flows),
      }
    end
    return rows
  end,
})
