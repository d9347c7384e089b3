//! The examples, as the processes that a user would start.

#[path = "examples/folders.rs"]
mod folders;
#[path = "examples/punch.rs"]
mod punch;
mod support;
#[path = "examples/transfer.rs"]
mod transfer;

use std::process::Command;
use std::time::Duration;

use support::link::Link;
use support::process::{Process, example, spawn};
use support::{Host, MIB, assert_same, data, native, run, runtime, swap};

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
    for (listen, host) in [("127.0.0.1:0", "LocalHost"), ("[::1]:0", "localhost")] {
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
#[cfg(target_os = "linux")]
fn an_echo_server_on_every_address_answers_from_the_one_that_was_dialled() {
    for listen in ["0.0.0.0:0", "[::]:0"] {
        let [server, client] = ["echo"; 2].map(example);
        run(async move || {
            let server = Process::start(server, &format!("--listen {listen}")).await;
            let arguments = format!("--connect 127.0.0.2:{} --bytes {MIB}", server.addr().port());
            assert_prints(client, &arguments, &["came back equal"]).await;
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
fn perf_names_and_draws_what_limits_it() {
    let plot = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("capped.svg");
    let (recv, mut send) = ((example("perf"), "recv --bind 127.0.0.1:0"), example("perf"));
    send.arg("--plot").arg(&plot);
    run(async move || {
        let send = (send, "send --bind 127.0.0.1:0 --bytes 100000 --max-mbit 1");
        let (recv, send, _link) = start_linked(recv, send).await;
        let sent = String::from_utf8(tokio::join!(recv.finish(b""), send.finish(b"")).1).unwrap();
        let last = sent.lines().last().unwrap();
        assert!(last.starts_with("Limited by") && last.contains("the rate cap"), "{sent}");
        let svg = std::fs::read_to_string(plot).unwrap();
        for part in ["<polyline", "Rate", "Round trip", "Window", "Lost", "\nthe rate cap\n"] {
            assert!(svg.contains(part), "no {part}");
        }
    });
}

#[test]
fn perf_refuses_a_plot_that_it_cannot_draw_or_write() {
    let [first, second] = ["perf"; 2].map(example);
    run(async || {
        for (perf, arguments, cause) in [
            (first, "serve --bind 127.0.0.1:0 --plot a.svg", "only a sender"),
            (second, "--plot no/such/folder.svg", "cannot write no/such/folder.svg"),
        ] {
            let (status, _, log) = outcome(perf, arguments).await;
            assert!(status == Some(1) && log.contains(cause), "{log}");
        }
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
fn perf_serves_files_to_one_client_after_another() {
    let [server, first, second, third] = ["perf"; 4].map(example);
    run(async || {
        let server = Process::start(server, "serve --json --bind 127.0.0.1:0").await;
        let fetch = format!("fetch --bind 127.0.0.1:0 --remote {}", server.addr());
        for (client, job, report) in [
            (first, "--json --files 3 --bytes 100001 --at-once 1", r#"{"bytes":300003,"#),
            (second, "--json --files 2000 --bytes 10 --at-once 1500", r#"{"bytes":20000,"#),
            (third, "--files 2 --bytes 0", "Fetched 0 B"),
        ] {
            assert_prints(client, &format!("{fetch} {job}"), &[report]).await;
        }
    });
}

#[test]
fn every_help_shows_commands_that_are_accepted() {
    for name in ["echo", "perf", "pipe", "punch", "relay", "transfer"] {
        let command = example(name);
        run(async move || {
            let (status, help, _) = outcome(command, "--help").await;
            assert!(status == Some(0) && help.contains("Usage:"), "{help}");
            let commands = help.split_once("terminals:\n").expect(&help).1;
            assert!(commands.lines().count() >= 2, "{help}");
            for line in commands.lines().filter(|line| line.starts_with(' ')) {
                let (name, arguments) = line.trim().split_once(' ').unwrap();
                assert_prints(example(name), &format!("{arguments} --help"), &["Usage:"]).await;
            }
        });
    }
}

/// Returns the log of a command that must fail with status 1, having printed nothing else.
fn complaint(name: &str, arguments: &str) -> String {
    let ended = outcome(example(name), arguments);
    let limited = async { tokio::time::timeout(Duration::from_secs(60), ended).await };
    let (status, out, log) = runtime().block_on(limited).expect("it exits");
    assert_eq!((status, &*out), (Some(1), ""), "{arguments}: {log}");
    assert!(log.starts_with("error: "), "{arguments}: {log}");
    log
}

#[test]
fn a_wrong_command_line_gets_the_usage_and_a_suggestion() {
    for (name, arguments, phrases) in [
        ("echo", "--lisen :1", &["'--lisen'", "similar argument exists: '--listen'", "Usage:"][..]),
        ("echo", "--bytes many", &["'many'", "--help"]),
        ("pipe", "--bind 127.0.0.1:0", &["--remote", "Usage:"]),
        ("relay", "--bind 127.0.0.1:0", &["--left", "Usage:"]),
        ("punch", "--connect 127.0.0.1:9", &["--topic", "Usage:"]),
        ("transfer", "--listen 127.0.0.1:0", &["<FILE>", "Usage:"]),
        ("perf", "recv --bind 127.0.0.1:0 --remote 127.0.0.1:9 --streams 0", &["--streams"]),
    ] {
        let log = complaint(name, arguments);
        assert!(phrases.iter().all(|phrase| log.contains(phrase)), "{phrases:?} in {log}");
    }
}

#[test]
fn any_other_error_is_one_line_that_names_the_cause() {
    let taken = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap();
    let ends = format!("--bind 127.0.0.1:0 --remote {taken}");
    let cases = [
        ("echo", format!("--listen {taken}"), "in use"),
        ("pipe", format!("--bind 127.0.0.1 --remote {taken}"), "port"),
        ("pipe", "--bind 127.0.0.1:0 --remote 127.0.0.1:0".to_owned(), "port other than 0"),
        ("pipe", format!("--bind [::1]:0 --remote {taken}"), "cannot reach the IPv4 address"),
        ("transfer", format!("--connect {taken} missing"), "cannot read missing"),
        ("transfer", "--listen 127.0.0.1:0 docs".to_owned(), "docs exists already"),
        ("transfer", "--listen 127.0.0.1:0 missing/copy".to_owned(), "cannot create missing/copy"),
        ("perf", format!("recv {ends} --streams 2 --first-id 4294967295"), "stream ids"),
    ];
    for (name, arguments, cause) in cases {
        let log = complaint(name, &arguments);
        assert!(log.lines().count() == 1 && log.contains(cause), "{arguments}: {log}");
    }
}
