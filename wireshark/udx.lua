-- A Wireshark dissector for UDX packets, greetings, refusals and channels, as docs/protocol.md
-- specifies them. Load it with `wireshark -X lua_script:udx.lua`, or copy it to the plugins folder.

local udx = Proto("udx", "UDX")

local HEADER_LEN, GREETING_LEN, REFUSAL_LEN, PREFACE_LEN, RECORD_HEADER_LEN = 20, 32, 20, 16, 16
local DATA, SACK, MESSAGE, HEARTBEAT = 1, 4, 8, 32
local FLAGS = { "DATA", "END", "SACK", "MESSAGE", "DESTROY", "HEARTBEAT", "GONE" }
local STEPS = { "HELLO", "WELCOME", "CONFIRM" }
local REASONS = { "unknown stream", "backlog full" }
local KINDS = { "PIECE", "LAST_PIECE", "READ", "RESET", "STOP", "CHANNELS", "ALLOWANCE", "CLOSE" }

local fields = {}

local function field(name, kind, label, ...)
    fields[name] = ProtoField[kind]("udx." .. name, label, ...)
end

field("flags", "uint8", "Flags", base.HEX)
for index, name in ipairs(FLAGS) do
    field("flags." .. name:lower(), "bool", name, 8, nil, math.floor(2 ^ (index - 1)))
end
field("data_offset", "uint8", "Data offset")
field("id", "uint32", "Stream id at the receiver")
field("window", "uint32", "Window")
field("seq", "uint32", "Seq")
field("ack", "uint32", "Ack")
field("sack.start", "uint32", "SACK from")
field("sack.end", "uint32", "SACK until")
field("payload", "bytes", "Payload")
field("greeting.step", "uint8", "Step", base.DEC, STEPS)
field("greeting.dialler_id", "uint32", "Dialler's id")
field("greeting.dialler_seq", "uint32", "Dialler's first seq")
field("greeting.listener_id", "uint32", "Listener's id")
field("greeting.listener_seq", "uint32", "Listener's first seq")
field("greeting.cookie", "uint64", "Cookie, or a HELLO's rank", base.HEX)
field("refusal.reason", "uint8", "Reason", base.DEC, REASONS)
field("refusal.id", "uint32", "Refused id")
field("refusal.proof", "uint64", "Proof", base.HEX)
field("preface.version", "uint8", "Version of channels")
field("record.kind", "uint8", "Kind", base.DEC, KINDS)
field("record.channel", "uint64", "Channel")
field("record.opened_by_sender", "bool", "Opened by the sender")
field("record.offset", "uint64", "Offset")
field("record.code", "uint64", "Code")
field("record.count", "uint64", "Channels allowed")
field("record.serial", "uint64", "Serial number")
field("record.most", "uint64", "Most unread")
field("record.initial", "uint32", "Initially unread")
field("record.data", "bytes", "Data")
field("record.reason", "string", "Reason")
udx.fields = fields

local malformed = ProtoExpert.new("udx.malformed", "Runs past the end of the packet",
    expert.group.MALFORMED, expert.severity.ERROR)
udx.experts = { malformed }

-- For each kind of record, the fields that its value and its body are.
local LAYOUTS = {
    { "offset", "data" }, { "offset", "data" }, { "offset" }, { "code" }, { "offset", "code" },
    { "count" }, { "most", "initial" }, { "code", "reason" },
}

-- The seq of the preface, for each direction of a stream that has had one. Without it in the
-- capture, records cannot be told from plain bytes.
local prefaces = {}

function udx.init()
    prefaces = {}
end

-- Adds fields of four bytes each, one after another.
local function add_words(tree, bytes, at, names)
    for index, name in ipairs(names) do
        tree:add_le(fields[name], bytes(at + 4 * (index - 1), 4))
    end
end

local function dissect_record(record, tree)
    local kind, channel = record(0, 1):uint(), record(3, 6):le_uint64()
    local summary, layout = KINDS[kind] or ("kind " .. kind), LAYOUTS[kind] or {}
    local item = tree:add(record, "")
    item:add(fields["record.kind"], record(0, 1))
    if summary == "ALLOWANCE" then
        item:add(fields["record.serial"], record(3, 6), channel)
    elseif KINDS[kind] and summary ~= "CHANNELS" and summary ~= "CLOSE" then
        item:add(fields["record.channel"], record(3, 6), channel:rshift(1))
        item:add(fields["record.opened_by_sender"], record(3, 1), channel:lower() % 2 == 1)
        summary = summary .. " of " .. tostring(channel:rshift(1))
    end
    if layout[1] then
        item:add(fields["record." .. layout[1]], record(9, 7), record(9, 7):le_uint64())
    end
    local body_len = record:len() - RECORD_HEADER_LEN
    local is_number = layout[2] == "code" or layout[2] == "initial"
    if layout[2] and (body_len == 4 or body_len > 0 and not is_number) then
        item:add_le(fields["record." .. layout[2]], record(RECORD_HEADER_LEN))
    end
    item:set_text(summary)
    return summary
end

local function dissect_records(payload, at, tree)
    local summaries = {}
    while at < payload:len() do
        local left = payload:len() - at
        if payload(at, 1):uint() == 0 then
            at = at + 1
        elseif left < RECORD_HEADER_LEN or left < RECORD_HEADER_LEN + payload(at + 1, 2):le_uint() then
            tree:add_proto_expert_info(malformed)
            break
        else
            local record = payload(at, RECORD_HEADER_LEN + payload(at + 1, 2):le_uint())
            table.insert(summaries, dissect_record(record, tree))
            at = at + record:len()
        end
    end
    return ": " .. table.concat(summaries, ", ")
end

local function dissect_data(payload, info, tree, id, seq)
    local direction = table.concat({ tostring(info.dst), info.dst_port, id }, " ")
    if not prefaces[direction] and payload:len() >= PREFACE_LEN and payload(0, 4):raw() == "UDXC" then
        prefaces[direction] = seq
    end
    local since_preface = prefaces[direction] and (seq - prefaces[direction]) % 2 ^ 32
    if since_preface == 0 and payload:len() >= PREFACE_LEN then
        tree:add(fields["preface.version"], payload(4, 1))
        return dissect_records(payload, PREFACE_LEN, tree)
    elseif since_preface and since_preface < 2 ^ 31 then
        return dissect_records(payload, 0, tree)
    end
    tree:add(fields.payload, payload)
    return ""
end

local function dissect_packet(bytes, info, tree)
    local flags, offset = bytes(2, 1):uint(), bytes(3, 1):uint()
    local function has(flag)
        return flags % (2 * flag) >= flag
    end
    local item, names = tree:add(fields.flags, bytes(2, 1)), {}
    for index, name in ipairs(FLAGS) do
        item:add(fields["flags." .. name:lower()], bytes(2, 1))
        names[#names + 1] = has(2 ^ (index - 1)) and name or nil
    end
    tree:add(fields.data_offset, bytes(3, 1))
    add_words(tree, bytes, 4, { "id", "window", "seq", "ack" })
    local id, seq = bytes(4, 4):le_uint(), bytes(12, 4):le_uint()
    local kind = #names > 0 and table.concat(names, "+") or "ACK"
    local summary = string.format("%s id=%.0f seq=%.0f ack=%.0f win=%.0f", kind,
        id, seq, bytes(16, 4):le_uint(), bytes(8, 4):le_uint())

    local is_all_ranges = has(SACK) and offset == 0
    local start = is_all_ranges and bytes:len() or HEADER_LEN + offset
    if start > bytes:len() or is_all_ranges and (has(DATA) or has(MESSAGE)) then
        tree:add_proto_expert_info(malformed)
        return summary
    end
    for at = HEADER_LEN, has(SACK) and start - 8 or 0, 8 do
        add_words(tree, bytes, at, { "sack.start", "sack.end" })
    end
    if start == bytes:len() then
        return summary
    end
    summary = summary .. " len=" .. bytes:len() - start
    if has(DATA) and not has(HEARTBEAT) then
        return summary .. dissect_data(bytes(start), info, tree, id, seq)
    end
    tree:add(fields.payload, bytes(start))
    return summary
end

local function dissect_greeting(bytes, _, tree)
    tree:add(fields["greeting.step"], bytes(5, 1))
    add_words(tree, bytes, 8,
        { "greeting.dialler_id", "greeting.dialler_seq", "greeting.listener_id", "greeting.listener_seq" })
    tree:add_le(fields["greeting.cookie"], bytes(24, 8))
    return STEPS[bytes(5, 1):uint()] or "unknown greeting"
end

local function dissect_refusal(bytes, _, tree)
    tree:add(fields["refusal.reason"], bytes(5, 1))
    tree:add_le(fields["refusal.id"], bytes(8, 4))
    tree:add_le(fields["refusal.proof"], bytes(12, 8))
    return "Refusal: " .. (REASONS[bytes(5, 1):uint()] or "unknown reason")
end

local function dissect(bytes, info, root)
    local len = bytes:len()
    local start = len >= HEADER_LEN and bytes:raw(0, 5) or ""
    local dissect_body = start:sub(1, 2) == "\255\1" and dissect_packet
        or start == "UDXD\1" and len == GREETING_LEN and dissect_greeting
        or start == "UDXR\1" and len == REFUSAL_LEN and dissect_refusal
    if not dissect_body then
        return false
    end
    info.cols.protocol = "UDX"
    info.cols.info = dissect_body(bytes, info, root:add(udx, bytes()))
    return true
end

-- UDX has no port of its own. "Decode As" is for a port that another dissector claims.
udx:register_heuristic("udp", dissect)
function udx.dissector(bytes, info, root)
    return dissect(bytes, info, root) and bytes:len() or 0
end
DissectorTable.get("udp.port"):add_for_decode_as(udx)
