//! The examples, as the processes that a user would start.

mod support;

use std::process::Command;

use support::link::Link;
use support::process::{Process, example, spawn};
use support::{Host, MIB, assert_same, data, native, run, swap};

/// Runs a command to its end, and returns its status, its output and its log.
async fn outcome(command: Command, arguments: &str) -> (Option<i32>, String, String) {
    let output = spawn(command, arguments).wait_with_output().await.unwrap();
    let [out, log] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    (output.status.code(), out, log)
}

async fn assert_prints(command: Command, arguments: &str, phrases: &[&str]) {
    let (status, out, log) = outcome(command, arguments).await;
    assert_eq!(status, Some(0), "{log}");
    assert!(phrases.iter().all(|phrase| out.contains(phrase)), "{phrases:?} in {out}");
}

/// Starts two processes that each need the other's address, with a link between them.
async fn start_linked(left: (Command, &str), right: (Command, &str)) -> (Process, Process, Link) {
    let link = Link::new();
    let left = Process::start(left.0, &format!("{} --remote {}", left.1, link.left_addr())).await;
    let right =
        Process::start(right.0, &format!("{} --remote {}", right.1, link.right_addr())).await;
    link.join(left.addr(), right.addr());
    (left, right, link)
}

async fn swap_files(left: Process, right: Process) {
    let (from_left, from_right) = (data(1, MIB), data(2, 2 * MIB));
    let (at_left, at_right) = tokio::join!(left.finish(&from_left), right.finish(&from_right));
    assert_same(&at_left, &from_right);
    assert_same(&at_right, &from_left);
}

#[test]
fn echo_runs_both_ends_by_itself() {
    let echo = example("echo");
    run(async || assert_prints(echo, "", &["came back equal", "RTT", "MTU 1500", "Mbit/s"]).await);
}

#[test]
fn an_echo_server_serves_one_client_after_another() {
    for (listen, host) in [("127.0.0.1:0", "LocalHost"), ("[::1]:0", "[::1]")] {
        let [server, first, second] = ["echo"; 3].map(example);
        run(async move || {
            let server = Process::start(server, &format!("--listen {listen}")).await;
            let literal = server.addr().to_string();
            let named = format!("{host}:{}", server.addr().port());
            for (client, address, bytes) in [(first, literal, MIB), (second, named, 0)] {
                let arguments = format!("--connect {address} --bytes {bytes}");
                assert_prints(client, &arguments, &["came back equal"]).await;
            }
        });
    }
}

#[test]
fn two_pipes_swap_files_under_loss_and_across_the_wrap() {
    let left = (example("pipe"), "--bind 127.0.0.1:0 --id 7 --remote-id 8 --seq 4294967290");
    let right = (example("pipe"), "--bind 127.0.0.1:0 --id 8 --remote-id 7 --ack 4294967290");
    run(async || {
        let (left, right, link) = start_linked(left, right).await;
        link.make_lossy();
        swap_files(left, right).await;
    });
}

#[test]
fn pipe_swaps_files_with_udx_native() {
    let Some(peer) = native::peer() else { return };
    let pipe = (example("pipe"), "--bind 127.0.0.1:0");
    run(async || {
        let (left, right, _link) = start_linked(pipe, (peer, "pipe")).await;
        swap_files(left, right).await;
    });
}

#[test]
fn pipe_exits_on_a_reset_with_its_input_still_open() {
    let pipe = example("pipe");
    run(async || {
        let host = Host::new();
        let arguments = format!("--bind 127.0.0.1:0 --remote {}", host.addr());
        let pipe = Process::start(pipe, &arguments).await;
        host.stream(1, pipe.addr()).destroy();
        assert_eq!(
            pipe.exit().await,
            (Some(1), "error: the stream was reset by the peer\n".into())
        );
    });
}

#[test]
fn relay_narrates_a_migration_by_itself() {
    let relay = example("relay");
    run(async || assert_prints(relay, "", &["he moves too", "the relay stops", "verified"]).await);
}

#[test]
fn relay_joins_two_peers_until_one_resets() {
    let relay = example("relay");
    run(async || {
        let (one, two) = (Host::new(), Host::new());
        let arguments = format!("--bind 127.0.0.1:0 --left {} --right {}", one.addr(), two.addr());
        let relay = Process::start(relay, &arguments).await;
        swap(&mut one.stream(1, relay.addr()), &mut two.stream(2, relay.addr()), MIB).await;
        one.stream(1, relay.addr()).destroy();
        relay.succeed().await;
    });
}

#[test]
fn perf_sends_and_receives_on_several_streams() {
    let recv = (example("perf"), "recv --json --bind 127.0.0.1:0 --streams 3");
    let send = (example("perf"), "send --bind 127.0.0.1:0 --streams 3 --bytes 100001 --size 999");
    run(async || {
        let (recv, send, _link) = start_linked(recv, send).await;
        let (received, sent) = tokio::join!(recv.finish(b""), send.finish(b""));
        let [received, sent] = [received, sent].map(|out| String::from_utf8(out).unwrap());
        assert!(received.starts_with(r#"{"bytes":300003,"#), "{received}");
        assert_eq!(received.lines().count(), 1);
        assert!(sent.starts_with("Sent 292.97 KiB") && sent.contains("MTU"), "{sent}");
    });
}

#[test]
fn perf_times_round_trips() {
    let echo = (example("perf"), "echo --bind 127.0.0.1:0");
    let ping = (example("perf"), "ping --json --bind 127.0.0.1:0 --count 20");
    run(async || {
        let (echo, ping, _link) = start_linked(echo, ping).await;
        let report = String::from_utf8(tokio::join!(ping.finish(b""), echo.succeed()).0).unwrap();
        assert!(report.starts_with(r#"{"count":20,"p50_us":"#), "{report}");
        assert!(report.contains("p99_us"), "{report}");
    });
}

#[test]
fn every_example_has_help() {
    for command in ["echo", "pipe", "relay", "perf"].map(example) {
        run(async || assert_prints(command, "--help", &["Usage:", "Options:"]).await);
    }
}

#[test]
fn an_error_is_one_line_that_names_the_cause_and_status_1() {
    let taken = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap();
    let ends = format!("--bind 127.0.0.1:0 --remote {taken}");
    let cases = [
        ("echo", "--loud".to_owned(), "--loud"),
        ("echo", "--bytes many".to_owned(), "many"),
        ("echo", format!("--listen {taken}"), "in use"),
        ("pipe", "--bind 127.0.0.1:0".to_owned(), "--remote"),
        ("pipe", format!("--bind 127.0.0.1 --remote {taken}"), "port"),
        ("pipe", "--bind 127.0.0.1:0 --remote 127.0.0.1:0".to_owned(), "port other than 0"),
        ("pipe", format!("--bind [::1]:0 --remote {taken}"), "cannot reach the IPv4 address"),
        ("relay", "--bind 127.0.0.1:0".to_owned(), "--left"),
        ("perf", format!("recv {ends} --streams 0"), "--streams"),
        ("perf", format!("recv {ends} --streams 2 --first-id 4294967295"), "stream ids"),
    ];
    for (name, arguments, cause) in cases {
        let command = example(name);
        run(async move || {
            let (status, out, log) = outcome(command, &arguments).await;
            assert_eq!(
                (status, &*out, log.lines().count()),
                (Some(1), "", 1),
                "{arguments}: {log}"
            );
            assert!(log.starts_with("error: ") && log.contains(cause), "{arguments}: {log}");
        });
    }
}
