//! Runs the programs in `tests/c`, whose functions name what they check.

use std::process::Command;

use crate::name_server::NameServer;
use crate::toolchain::{Program, run, source};

fn compile(name: &str) -> Program {
    Program::compile(&source(&format!("tests/c/{name}.c")))
}

#[test]
fn streams_carry_bytes_frames_and_messages() {
    run(&mut compile("streams").command());
}

#[test]
fn channels_carry_bytes_and_end_with_their_codes() {
    run(&mut compile("channels").command());
}

#[test]
fn a_stream_turns_over_to_channels_and_keeps_all_else() {
    run(&mut compile("peers").command());
}

#[test]
fn channels_wake_calls_and_loops_and_are_freed_in_any_order() {
    run(&mut compile("channel_waits").command());
}

#[test]
fn sockets_carry_datagrams_and_keep_options() {
    run(&mut compile("sockets").command());
}

#[test]
fn firewalls_moves_and_relays_work() {
    run(&mut compile("paths").command());
}

#[test]
fn streams_are_dialled_and_accepted() {
    run(&mut compile("dialling").command());
}

#[test]
fn answers_leave_from_the_right_address_and_streams_roam() {
    run(&mut compile("addresses").command());
}

#[test]
fn settings_and_limits_take_effect() {
    run(&mut compile("settings").command());
}

#[test]
fn an_event_loop_misses_nothing() {
    run(&mut compile("event_loop").command());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_udx_without_threads_runs_on_the_programs_loop_and_in_calls_that_wait() {
    let server = NameServer::start(0).await;
    run(compile("no_threads").command().arg(server.addr.to_string()));
}

#[test]
fn a_write_without_a_copy_is_released_exactly_once() {
    run(&mut compile("no_copy").command());
}

#[test]
fn a_firewall_answers_later() {
    run(&mut compile("verdicts").command());
}

#[test]
fn the_log_hook_gets_the_messages_of_its_level() {
    run(&mut compile("logs").command());
}

#[test]
fn the_log_hook_and_a_firewall_that_end_each_other_do_not_deadlock() {
    run(&mut compile("log_waits").command());
}

#[test]
fn the_version_macros_are_the_crates() {
    let version = env!("CARGO_PKG_VERSION");
    let number =
        version.split('.').fold(0, |high, part| high * 1000 + part.parse::<u32>().unwrap());
    let printed = run(&mut compile("version").command());
    assert_eq!(printed, format!("{version} {version} {number}"), "change them in cbindgen.toml");
}

#[test]
fn handles_are_closed_and_freed_in_any_order() {
    run(&mut compile("lifetimes").command());
}

#[test]
fn a_hook_that_ends_the_hook_of_another_udx_waits_for_it_and_never_deadlocks() {
    run(&mut compile("two_roots").command());
}

#[test]
fn every_call_works_in_an_atexit_handler() {
    run(&mut compile("at_exit").command());
}

#[test]
fn the_child_of_a_fork_cannot_use_inherited_handles_and_draws_its_own_ids() {
    run(&mut compile("forks").command());
}

#[test]
fn bad_input_gives_a_code_and_a_message() {
    run(compile("bad_input").command().arg(env!("CARGO_PKG_VERSION")));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn names_are_looked_up_and_interfaces_listed() {
    let server = NameServer::start(0).await;
    run(compile("names").command().arg(server.addr.to_string()));
}

#[test]
#[ignore = "it makes a network namespace, which needs root"]
fn the_watcher_reports_a_change() {
    let program = compile("watcher");
    run(Command::new("unshare").args(["--net", "timeout", "120"]).arg(program.path()));
}

#[test]
fn a_handle_that_is_never_freed_fails_a_test() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("leak.c");
    // On a thread that ends, since a stale pointer on a stack or in a register hides a leak.
    let program = "#include <pthread.h>\n#include <udx.h>
        void *leak(void *none) { udx_t *udx; udx_stream_t *stream; udx_new(NULL, &udx);
            udx_stream_new(udx, 1, NULL, &stream); udx_free(udx); return none; }
        int main(void) { pthread_t it; pthread_create(&it, 0, leak, 0); pthread_join(it, 0); }\n";
    std::fs::write(&file, program).unwrap();
    let output = Program::compile(&file).command().output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("detected memory leaks"));
}
