//! The numbers that timeouts and readiness events are made of.

use std::ffi::c_int;

/// A timeout that never runs out.
pub const UDX_FOREVER: c_int = -1;

/// Repeat udx_stream_read*, udx_channel_read*, udx_stream_accept_channel, udx_socket_recv_*,
/// udx_listener_accept, udx_watcher_changed or udx_lookup_wait.
pub const UDX_READY_READ: u32 = 1 << 0;
/// Repeat udx_stream_write*, udx_stream_shutdown, udx_channel_write*, udx_channel_shutdown,
/// udx_stream_open_channel or udx_socket_send_*.
pub const UDX_READY_WRITE: u32 = 1 << 1;
/// Repeat udx_stream_acked* or udx_channel_acked*.
pub const UDX_READY_ACKED: u32 = 1 << 2;
/// Repeat udx_stream_recv_message.
pub const UDX_READY_RECV_MESSAGE: u32 = 1 << 3;
/// Repeat udx_stream_send_message.
pub const UDX_READY_SEND_MESSAGE: u32 = 1 << 4;
/// Repeat udx_stream_next_event.
pub const UDX_READY_EVENT: u32 = 1 << 5;
/// Repeat udx_stream_closed, udx_stream_close_channels, udx_socket_close or udx_socket_closed.
pub const UDX_READY_CLOSED: u32 = 1 << 6;
/// Repeat udx_socket_idle.
pub const UDX_READY_IDLE: u32 = 1 << 7;
/// Repeat udx_socket_busy.
pub const UDX_READY_BUSY: u32 = 1 << 8;
/// Repeat udx_dial_wait or udx_stream_connected.
pub const UDX_READY_CONNECTED: u32 = 1 << 9;
/// Repeat udx_stream_path_confirmed.
pub const UDX_READY_PATH_CONFIRMED: u32 = 1 << 10;

/// The handle is a udx_socket_t.
pub const UDX_HANDLE_SOCKET: u32 = 1;
/// The handle is a udx_stream_t.
pub const UDX_HANDLE_STREAM: u32 = 2;
/// The handle is a udx_watcher_t.
pub const UDX_HANDLE_WATCHER: u32 = 3;
/// The handle is a udx_lookup_t.
pub const UDX_HANDLE_LOOKUP: u32 = 4;
/// The handle is a udx_listener_t.
pub const UDX_HANDLE_LISTENER: u32 = 5;
/// The handle is a udx_dial_t.
pub const UDX_HANDLE_DIAL: u32 = 6;
/// The handle is a udx_channel_t.
pub const UDX_HANDLE_CHANNEL: u32 = 7;
