//! The processes of one trial: starts them, watches all of them for failure, and ends them.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::Value;

type Name = &'static str;

/// Kills whatever is still running when it is dropped.
pub struct Group {
    members: HashMap<Name, Member>,
    events: Receiver<(Name, Event)>,
    sender: Sender<(Name, Event)>,
    deadline: Instant,
}

struct Member {
    child: Child,
    ready: Option<Instant>,
    /// The first line of standard output, and when it came.
    output: Option<(String, Instant)>,
    complaints: Vec<String>,
    open_pipes: u8,
}

enum Event {
    Stdout(String, Instant),
    Stderr(String, Instant),
    PipeClosed,
}

/// The JSON object that a process printed.
#[derive(Debug)]
pub struct Report {
    fields: Value,
    pub at: Instant,
}

impl Report {
    pub fn number(&self, field: &str) -> Result<f64> {
        self.fields[field].as_f64().with_context(|| format!("no `{field}` in {}", self.fields))
    }
}

impl Group {
    pub fn new(time_limit: Duration) -> Self {
        let (sender, events) = mpsc::channel();
        Self { members: HashMap::new(), events, sender, deadline: Instant::now() + time_limit }
    }

    /// Starts a process, and returns the moment at which it said `ready`.
    pub fn start(&mut self, name: Name, command: &mut Command) -> Result<Instant> {
        let child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child =
            child.with_context(|| format!("cannot run {}", command.get_program().display()))?;
        self.watch(name, child.stdout.take().expect("it is piped"), Event::Stdout);
        self.watch(name, child.stderr.take().expect("it is piped"), Event::Stderr);
        let member = Member { child, ready: None, output: None, complaints: vec![], open_pipes: 2 };
        self.members.insert(name, member);
        self.wait_for(name, "`ready`", |member| member.ready)
    }

    pub fn report(&mut self, name: Name) -> Result<Report> {
        let (line, at) = self.wait_for(name, "report", |member| member.output.take())?;
        let fields = serde_json::from_str(&line);
        Ok(Report { fields: fields.with_context(|| format!("the {name} reported `{line}`"))?, at })
    }

    /// Fails if a process has ended, in a trial where none should.
    #[cfg(target_os = "linux")]
    pub fn check(&mut self) -> Result<()> {
        while let Ok((name, event)) = self.events.try_recv() {
            let member = self.member(name);
            member.handle(event).with_context(|| format!("the {name} failed"))?;
            ensure!(member.open_pipes > 0, "the {name} ended");
        }
        Ok(())
    }

    /// How long all threads of all the processes have run.
    #[cfg(target_os = "linux")]
    pub fn cpu_time(&self) -> Result<Duration> {
        let mut nanoseconds = 0;
        for member in self.members.values() {
            for thread in std::fs::read_dir(format!("/proc/{}/task", member.child.id()))? {
                let counters = std::fs::read_to_string(thread?.path().join("schedstat"))?;
                nanoseconds += counters.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        Ok(Duration::from_nanos(nanoseconds))
    }

    fn watch(
        &self,
        name: Name,
        pipe: impl Read + Send + 'static,
        event: fn(String, Instant) -> Event,
    ) {
        let sender = self.sender.clone();
        thread::spawn(move || {
            for line in BufReader::new(pipe).lines().map_while(Result::ok) {
                sender.send((name, event(line, Instant::now())))?;
            }
            sender.send((name, Event::PipeClosed))
        });
    }

    fn wait_for<T>(
        &mut self,
        name: Name,
        what: &str,
        take: impl Fn(&mut Member) -> Option<T>,
    ) -> Result<T> {
        loop {
            let member = self.member(name);
            if let Some(found) = take(member) {
                return Ok(found);
            }
            ensure!(member.open_pipes > 0, "the {name} ended with no {what}");
            let left = self.deadline.saturating_duration_since(Instant::now());
            let event = self.events.recv_timeout(left);
            let (source, event) =
                event.map_err(|_| anyhow!("no {what} from the {name} in time"))?;
            self.member(source).handle(event).with_context(|| format!("the {source} failed"))?;
        }
    }

    fn member(&mut self, name: Name) -> &mut Member {
        self.members.get_mut(name).expect("the process was started")
    }
}

impl Member {
    fn handle(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Stdout(line, at) => _ = self.output.get_or_insert((line, at)),
            Event::Stderr(line, at) if line.starts_with("ready") => self.ready = Some(at),
            Event::Stderr(line, _) => self.complaints.push(line),
            Event::PipeClosed => self.open_pipes -= 1,
        }
        if self.open_pipes == 0 {
            let status = self.child.wait()?;
            if !status.success() {
                bail!("{} ({status})", self.complaints.join(" "));
            }
        }
        Ok(())
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        // Either fails only if the process is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    const SILENT: &str = "echo ready >&2; exec sleep 60";

    fn group_of(scripts: &[(Name, &str)]) -> Group {
        let mut group = Group::new(Duration::from_secs(30));
        for (name, script) in scripts {
            group.start(name, Command::new("sh").args(["-c", script])).unwrap();
        }
        group
    }

    fn failure(mut group: Group) -> String {
        format!("{:#}", group.report("listener").unwrap_err())
    }

    #[test]
    fn takes_the_report_of_the_process_asked_for() {
        let mut group = group_of(&[
            ("listener", r#"echo '{"bytes":7}'; echo ready >&2"#),
            ("caller", r#"echo '{"bytes":9}'; echo ready >&2"#),
        ]);
        assert_eq!(group.report("listener").unwrap().number("bytes").unwrap(), 7.0);
    }

    #[test]
    fn a_failure_of_another_process_ends_the_wait() {
        let failing = "echo ready >&2; echo timed out >&2; exit 1";
        let group = group_of(&[("listener", SILENT), ("caller", failing)]);
        assert_eq!(failure(group), "the caller failed: timed out (exit status: 1)");
    }

    #[test]
    fn ending_without_a_report_is_a_failure() {
        let group = group_of(&[("listener", "echo ready >&2")]);
        assert_eq!(failure(group), "the listener ended with no report");
    }

    #[test]
    fn a_hung_process_meets_the_deadline() {
        let mut group = group_of(&[("listener", SILENT)]);
        group.deadline = Instant::now();
        assert_eq!(failure(group), "no report from the listener in time");
    }
}
