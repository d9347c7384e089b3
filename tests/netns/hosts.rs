//! A hosts file as long as an ad blocker's.

use std::fmt::Write;
use std::net::IpAddr;
use std::{fs, mem, thread};

use tokio::runtime::Builder;
use udx::dns::lookup;

use crate::namespace;

/// How many pages this thread has touched for the first time.
fn page_faults() -> i64 {
    // SAFETY: the struct is integers, and the call only fills it in.
    unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage), 0);
        usage.ru_minflt as _
    }
}

/// The addresses, and the page faults of the one thread that may read files.
fn measured_lookup(name: &str) -> (Vec<IpAddr>, i64) {
    let runtime = Builder::new_current_thread().enable_all().max_blocking_threads(1).build();
    runtime.unwrap().block_on(async {
        let found = lookup(name, None).await.unwrap();
        (found, tokio::task::spawn_blocking(page_faults).await.unwrap())
    })
}

#[test]
#[ignore = "needs root"]
fn a_long_hosts_file_is_searched_without_being_kept_in_memory() {
    namespace::run(async |namespace| {
        namespace.hide(c"/etc");
        namespace.hide(c"/run");
        let mut text = String::from("\u{feff}2001:db8::50 printer.lan\r\n");
        (0..150_000).for_each(|n| write!(text, "0.0.0.0 ads-{n}.tracker.test\r\n").unwrap());
        fs::write("/etc/hosts", text + "192.0.2.50\tnas PRINTER.lan# upstairs").unwrap();

        let (found, pages) = thread::spawn(|| measured_lookup("printer.lan")).join().unwrap();
        assert_eq!(found, ["192.0.2.50", "2001:db8::50"].map(|ip| ip.parse::<IpAddr>().unwrap()));
        // The file alone is over 1,100 pages.
        assert!(pages < 300, "{pages} pages");
    });
}
