//! The Wireshark dissector, run by tshark on a capture of real traffic.

mod support;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};

use support::{Host, read_all, run, until};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UdpSocket;
use udx::Peer;

/// Each datagram, and whether it went to the server.
type Capture = Arc<Mutex<Vec<(bool, Vec<u8>)>>>;

/// Carries datagrams between one client and `server`, and loses the first that holds `lost`.
async fn tap(server: SocketAddr, capture: Capture, lost: &'static [u8]) -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let addr = socket.local_addr().unwrap();
    tokio::spawn(async move {
        let (mut buffer, mut client, mut has_lost) = ([0; 1500], server, false);
        while let Ok((len, from)) = socket.recv_from(&mut buffer).await {
            let (datagram, is_to_server) = (&buffer[..len], from != server);
            client = if is_to_server { from } else { client };
            capture.lock().unwrap().push((is_to_server, datagram.to_vec()));
            let is_marked = datagram.windows(lost.len()).any(|it| it == lost);
            if !is_marked || std::mem::replace(&mut has_lost, true) {
                socket.send_to(datagram, if is_to_server { server } else { client }).await.unwrap();
            }
        }
    });
    addr
}

/// Writes a pcap file of raw IPv4 packets.
fn save(name: &str, datagrams: &[(bool, Vec<u8>)]) -> PathBuf {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, 101].map(u32::to_le_bytes).concat();
    for (index, (is_to_server, payload)) in datagrams.iter().enumerate() {
        let (len, ports) = (payload.len() as u16 + 28, [49770, 49771]);
        let [from, to] = if *is_to_server { ports } else { [ports[1], ports[0]] };
        file.extend([0, index as u32, len.into(), len.into()].map(u32::to_le_bytes).concat());
        let headers = [0x4500, len, 0, 0, 0x4011, 0, 0x7f00, 1, 0x7f00, 1, from, to, len - 20, 0];
        file.extend([&headers.map(u16::to_be_bytes).concat()[..], payload].concat());
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, file).unwrap();
    path
}

fn has_tshark() -> bool {
    let is_there = Command::new("tshark").arg("--version").output().is_ok();
    assert!(is_there || std::env::var_os("CI").is_none(), "tshark is not installed");
    is_there
}

/// The values of `field` in the packets that match `filter`, a line for each.
fn show(capture: &Path, filter: &str, field: &str) -> Vec<String> {
    let mut tshark = Command::new("tshark");
    tshark.current_dir(env!("CARGO_MANIFEST_DIR")).arg("-r").arg(capture);
    tshark.args([
        "-n",
        "-X",
        "lua_script:wireshark/udx.lua",
        "-Y",
        filter,
        "-T",
        "fields",
        "-e",
        field,
    ]);
    let output = tshark.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(String::from).collect()
}

async fn converse(capture: Capture) {
    let (client, server) = (Host::new(), Host::new());
    let (listener, addr) =
        (server.socket.listen().unwrap(), tap(server.addr(), capture.clone(), b"lost").await);
    let mut near = client.socket.dial(addr).await.unwrap();
    near.write_all(b"plain").await.unwrap();
    let mut far = listener.accept().await.unwrap().0;
    far.read_exact(&mut [0; 5]).await.unwrap();
    let (a, b) = (Peer::new(near).unwrap(), Peer::new(far).unwrap());
    let (mut first, second) = (a.open().await.unwrap(), a.open().await.unwrap());
    first.write_all(&[&b"lost"[..], &[7; 6000]].concat()).await.unwrap();
    first.shutdown().await.unwrap();
    read_all(&mut b.accept().await.unwrap()).await;
    second.reset(77);
    a.send_message(b"message").await.unwrap();
    a.close(9, b"goodbye").await;
    let stranger = client.stream(12345, addr);
    stranger.send_message(b"to nobody").await.unwrap();
    until(|| capture.lock().unwrap().iter().any(|(_, it)| it.starts_with(b"UDXR"))).await;
}

#[test]
fn tshark_reads_a_conversation_and_survives_every_truncation_of_it() {
    if !has_tshark() {
        return eprintln!("skipped, since tshark is not installed");
    }
    let capture = Capture::default();
    let filled = capture.clone();
    run(async move || converse(filled).await);
    let datagrams = capture.lock().unwrap().clone();
    let whole = save("whole.pcap", &datagrams);
    assert_eq!(show(&whole, "!udx || udx.malformed || _ws.lua.error", "frame.number"), [""; 0]);
    for (filter, field, value) in [
        ("udx.greeting.step == 2", "_ws.col.Info", "WELCOME"),
        ("udx.flags.data == 1 && udx.payload", "udx.payload", "706c61696e"),
        ("udx.flags.message == 1", "udx.payload", "6d657373616765"),
        ("udx.sack.start < udx.sack.end", "udx.flags", "0x04"),
        ("udx.record.data contains \"lost\"", "udx.preface.version", "1"),
        ("udx.record.count", "udx.record.count", "1024"),
        ("udx.record.kind == 4", "_ws.col.Info", "RESET of 1"),
        ("udx.record.kind == 5", "udx.record.code", "77,77"),
        ("udx.record.code == 9", "udx.record.reason", "goodbye"),
        ("udx.refusal.reason == 1", "udx.refusal.id", "12345"),
    ] {
        let lines = show(&whole, filter, field);
        assert!(lines.first().is_some_and(|line| line.contains(value)), "{filter}: {lines:?}");
    }

    let cuts = |(is_to_server, bytes): &(bool, Vec<u8>)| {
        Vec::from_iter((0..bytes.len().min(100)).map(|len| (*is_to_server, bytes[..len].to_vec())))
    };
    let cut = save("cut.pcap", &Vec::from_iter(datagrams.iter().flat_map(cuts)));
    assert_eq!(show(&cut, "_ws.lua.error", "frame.number"), [""; 0]);
    assert!(!show(&cut, "udx.malformed", "frame.number").is_empty());
}
