//! The result codes. A code keeps its number for good.

use std::ffi::{CStr, c_int};

/// Success.
pub const UDX_OK: c_int = 0;
/// The timeout ran out, or was 0, before the call could finish. It may be repeated.
pub const UDX_EAGAIN: c_int = -1;
/// No more chunks, frames, messages, events, changes or streams will come. Nothing is wrong.
pub const UDX_EOF: c_int = -2;
/// An argument is NULL, out of range, malformed or of another udx_t. Or the call is for a stream
/// with channels and this has none, or the reverse.
pub const UDX_EINVAL: c_int = -3;
/// The address family is unknown, or is one that the socket does not speak.
pub const UDX_EFAMILY: c_int = -4;
/// A callback made a call with a timeout other than 0, or called udx_prepare or udx_step.
pub const UDX_EDEADLOCK: c_int = -5;
/// The look-up or the dial was cancelled, the handle was freed while the call waited, or no verdict
/// is awaited.
pub const UDX_ECANCELED: c_int = -6;
/// The udx_t was shut down or freed, or was made before this process was forked.
pub const UDX_ESHUTDOWN: c_int = -7;
/// The socket is closed or closing.
pub const UDX_ESOCKETCLOSED: c_int = -8;
/// Another socket has the address.
pub const UDX_EADDRINUSE: c_int = -9;
/// An open stream has the id.
pub const UDX_EIDINUSE: c_int = -10;
/// The stream is already connected.
pub const UDX_EISCONN: c_int = -11;
/// The call needs a connected stream.
pub const UDX_ENOTCONN: c_int = -12;
/// A write came after udx_stream_shutdown or udx_channel_shutdown.
pub const UDX_EPIPE: c_int = -13;
/// The stream has closed cleanly, so it cannot do this any more.
pub const UDX_ESTREAMCLOSED: c_int = -14;
/// The peer destroyed the stream, or no longer knows it.
pub const UDX_ERESET: c_int = -15;
/// The stream was destroyed on this side, or the channel reset.
pub const UDX_EDESTROYED: c_int = -16;
/// The stream died because its peer made no progress, or a look-up got no answer in time.
pub const UDX_ETIMEDOUT: c_int = -17;
/// The relay would send packets round in a circle.
pub const UDX_ERELAYCYCLE: c_int = -18;
/// A stream either relays or carries data of its own, and this one was asked to do both.
pub const UDX_ERELAYCONFLICT: c_int = -19;
/// The stream that this leg relayed to has closed.
pub const UDX_ERELAYCLOSED: c_int = -20;
/// A datagram or message is too long for a packet, or something is too long for the buffer.
pub const UDX_EMSGSIZE: c_int = -21;
/// A frame is longer than the stream's limit.
pub const UDX_EFRAMESIZE: c_int = -22;
/// The stream or channel ended inside a frame.
pub const UDX_ETRUNCATED: c_int = -23;
/// A udx_*_try_send_* call found the socket's send queue full. Nothing was sent.
pub const UDX_EQUEUEFULL: c_int = -24;
/// The name does not exist, or has no address of the family asked for.
pub const UDX_EHOSTNOTFOUND: c_int = -25;
/// The operating system, or a name server, failed. See udx_last_errno.
pub const UDX_EIO: c_int = -26;
/// A bug in the library.
pub const UDX_EINTERNAL: c_int = -27;
/// The peer has started again with the same ids, and has lost what it sent and received.
pub const UDX_ERESTARTED: c_int = -28;
/// Nobody answered a dial, or the listener's backlog stayed full.
pub const UDX_ENOANSWER: c_int = -29;
/// The socket has a listener already.
pub const UDX_ELISTENING: c_int = -30;
/// The system has given up on the socket, as iOS does while an app is suspended. Bind a new one.
pub const UDX_ESOCKETFAILED: c_int = -31;
/// Other unfinished frames fill total_frame_limit. The read may be tried again later.
pub const UDX_EFRAMEMEMORY: c_int = -32;
/// The peer has reset this direction of the channel. See udx_last_peer_code.
pub const UDX_ECHANNELRESET: c_int = -33;
/// The peer has closed the stream that carries the channels. See udx_last_peer_code and
/// udx_last_peer_reason.
pub const UDX_EPEERCLOSED: c_int = -34;
/// The stream was turned over to channels, and its peer does not speak them.
pub const UDX_ENOCHANNELS: c_int = -35;
/// The peer has broken a rule of channels.
pub const UDX_ECHANNELRULE: c_int = -36;

pub fn describe(code: c_int) -> &'static CStr {
    match code {
        UDX_OK => c"success",
        UDX_EAGAIN => c"the call would have to wait longer",
        UDX_EOF => c"the end was reached",
        UDX_EINVAL => c"an argument is invalid",
        UDX_EFAMILY => c"the address family is not supported",
        UDX_EDEADLOCK => c"a callback may only use a timeout of 0",
        UDX_ECANCELED => c"the call was cancelled",
        UDX_ESHUTDOWN => c"the udx_t has shut down",
        UDX_ESOCKETCLOSED => c"the socket is closed",
        UDX_EADDRINUSE => c"the address is in use",
        UDX_EIDINUSE => c"the stream id is in use",
        UDX_EISCONN => c"the stream is already connected",
        UDX_ENOTCONN => c"the stream is not connected",
        UDX_EPIPE => c"the stream was shut down for writing",
        UDX_ESTREAMCLOSED => c"the stream is closed",
        UDX_ERESET => c"the stream was reset by the peer",
        UDX_EDESTROYED => c"the stream was destroyed",
        UDX_ETIMEDOUT => c"timed out",
        UDX_ERELAYCYCLE => c"the relay would form a cycle",
        UDX_ERELAYCONFLICT => c"a stream cannot both relay and carry data",
        UDX_ERELAYCLOSED => c"the stream that this leg relayed to has closed",
        UDX_EMSGSIZE => c"too long for the packet or the buffer",
        UDX_EFRAMESIZE => c"the frame is over the limit",
        UDX_ETRUNCATED => c"the stream ended inside a frame",
        UDX_EQUEUEFULL => c"the socket's send queue is full",
        UDX_EHOSTNOTFOUND => c"no address found for the host",
        UDX_EIO => c"the system or a name server failed",
        UDX_EINTERNAL => c"a bug in udx",
        UDX_ERESTARTED => c"the peer has restarted",
        UDX_ENOANSWER => c"nobody answered the dial",
        UDX_ELISTENING => c"the socket has a listener already",
        UDX_ESOCKETFAILED => c"the socket no longer works, and must be bound again",
        UDX_EFRAMEMEMORY => c"unfinished frames fill the total frame limit",
        UDX_ECHANNELRESET => c"the channel was reset by the peer",
        UDX_EPEERCLOSED => c"the peer has closed the connection",
        UDX_ENOCHANNELS => c"the peer does not speak channels",
        UDX_ECHANNELRULE => c"the peer has broken a rule of channels",
        _ => c"unknown error code",
    }
}
