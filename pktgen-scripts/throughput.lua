-- RFC 2544 throughput: for each frame size, the highest rate at which no frame is lost.
package.path = debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "?.lua;" .. package.path
local harness = require("harness")

local function search(settings)
  local low, high, percent, best = 0, settings.most_percent, settings.most_percent, nil
  repeat
    local trial = harness.trial(percent)
    if trial.lost == 0 then
      low, best = percent, trial
    else
      high = percent
    end
    percent = (low + high) / 2
  until high - low <= settings.most_percent * settings.resolution
  return best or { pps = 0, percent = 0 }
end

harness.run({
  name = "throughput",
  parameters = {
    sizes = "64,128,256,512,1024,1280,1518,imix",
    flows = 1024,
    most_percent = 100,
    least_percent = 0,
    resolution = 0.01,
  },
  columns = { "size", "pps", "percent", "passed" },
  measure = function(settings)
    harness.require_positive("most_percent", "resolution")
    local rows = {}
    for i, size in ipairs(harness.words(settings.sizes)) do
      if size == "imix" then
        harness.send_imix()
      else
        harness.send_flows(size, settings.flows)
      end
      local best = search(settings)
      rows[i] = {
        size = size, pps = math.floor(best.pps), percent = best.percent,
        passed = best.pps > 0 and best.percent >= settings.least_percent,
      }
    end
    return rows
  end,
})
