max_line_length = 100
files["pktgen-scripts"] = { std = "lua53", read_globals = { "pktgen" } }
files["tools/wireshark"] = {
  std = "lua52",
  read_globals = {
    "ByteArray", "Dissector", "ENC_UTF_8", "DissectorTable", "Proto", "ProtoExpert", "ProtoField", "base",
    "expert",
  },
}
