use super::*;
use std::time::Duration;
fn l(mbit: f64, rtt: u64, q: u64) -> Link {
    let mut k = Link::new(1, ms(rtt));
    k.bytes_per_second = (mbit * 125000.) as u64;
    k.queue = (k.bytes_per_second * q / 1000) as usize;
    k
}
fn pol(mbit: f64, rtt: u64, kb: usize) -> Link {
    l(mbit, rtt, 0).with(|k| {
        k.queue = kb << 10;
        k.is_policed = true
    })
}
fn ev(n: &str) -> Option<u64> {
    std::env::var(n).ok().map(|s| s.parse().unwrap())
}
fn on(n: &str) -> bool {
    std::env::var("S").map_or(true, |s| s.split(',').any(|s| n.starts_with(s)))
}
fn seeds() -> std::ops::Range<u64> {
    if ev("T").is_some() {
        let s = ev("SEED").unwrap_or(0);
        s..s + 1
    } else {
        0..ev("NS").unwrap_or(4)
    }
}
fn flow(sim: &mut Sim, seed: u64, n: u64) -> End {
    let e = sim.add_flow([CONFIG; 2]);
    sim[e].app.to_write = n;
    if seed % 2 == 1 {
        sim[e.peer()].batching = ms(2)
    };
    e
}
fn tr(sim: &Sim, e: End) {
    let c = &sim[e].connection;
    let m = c.metrics();
    println!(
        "{:.2} {:?} cwnd {} fl {} bw {:.1} rtt {:.0?} rtx {} to {} read {} {}",
        sim.elapsed().as_secs_f64(),
        c.congestion_state(),
        m.cwnd / 1500,
        m.in_flight / 1500,
        m.bytes_per_second as f64 / 125000.,
        m.rtt.unwrap_or_default(),
        m.retransmits,
        m.timeouts,
        sim[e.peer()].app.bytes_read() / 1000,
        std::env::var("D").map_or(String::new(), |_| {
            let s = format!("{c:?}");
            let g = |k: &str| {
                s.find(k)
                    .map_or("-", |i| {
                        let t = &s[i + k.len()..];
                        let t = &t[..t.find([',', '}']).unwrap()];
                        t
                    })
                    .to_string()
            };
            format!(
                "min {:.0?} rnd {} q {} room {} ceil {} calm {} minpto {}",
                m.min_rtt,
                &s[s.find("uncongested: Tally").unwrap() + 20..][..50],
                g("last_queue: "),
                g("had_room: "),
                g("inflight_longterm: InflightLongterm { packets: "),
                g("calm_rounds: "),
                g("min_pto: ")
            )
        })
    );
}
fn run(sim: &mut Sim, d: Duration, e: End) {
    match ev("T") {
        None => sim.run_for(d),
        Some(t) => {
            for _ in 0..d.as_millis() as u64 / t {
                sim.run_for(ms(t));
                tr(sim, e)
            }
        }
    }
}
fn contest(name: &str, k: Link, who: &str, stag: u64, warm: u64, dur: u64) {
    if !on(name) {
        return;
    }
    let mut o = format!("{name:14}");
    for seed in seeds() {
        let mut sim = Sim::new(seed, k.clone());
        let mut es = vec![];
        for c in who.chars() {
            if c == 'c' {
                sim.add_rival(A)
            } else if c == 'r' {
                sim.add_rival(B)
            } else {
                let e = flow(&mut sim, seed, u64::MAX);
                sim[e].connection.set_background(c == 'b');
                es.push((c, e))
            };
            sim.run_for(ms(stag));
        }
        let e0 = es.get(ev("E").unwrap_or(0) as usize).map_or(A, |e| e.1);
        let d = secs(if ev("H").is_some() { 0 } else { warm }).saturating_sub(sim.elapsed());
        run(&mut sim, d, e0);
        sim.link(A).counters = Default::default();
        let rd = |s: &Sim| -> Vec<f64> {
            es.iter()
                .map(|e| s[e.1.peer()].app.bytes_read() as f64 * 1500. / 1452.)
                .chain(s.rivals.iter().filter(|_| !who.contains('r')).map(|r| r.delivered() as f64))
                .collect()
        };
        if ev("H").is_some() {
            for _ in 0..40 {
                sim.run_for(ms(700));
                let h = es
                    .iter()
                    .enumerate()
                    .max_by_key(|e| sim[e.1.1].connection.metrics().in_flight)
                    .unwrap();
                print!("#{} ", h.0);
                tr(&sim, h.1.1);
            }
        }
        let b = rd(&sim);
        run(&mut sim, secs(dur), e0);
        let cap = k.bytes_per_second as f64 * dur as f64 * (1. - k.loss);
        let r: Vec<f64> = rd(&sim).iter().zip(&b).map(|(a, b)| (a - b) / cap * 100.).collect();
        if ev("V").is_some() && r.len() > 2 {
            println!("{r:.1?}");
        }
        let s: f64 = r.iter().sum();
        let c = sim.link(A).counters;
        let j = s * s / (r.len() as f64 * r.iter().map(|x| x * x).sum::<f64>());
        let dead = es.iter().filter(|e| sim[e.1].connection.outcome().is_some()).count();
        o += &format!(
            "|f{s:3.0} l{:4.1} q{:3} {}{}",
            c.overflowed as f64 * 100. / c.packets as f64,
            c.mean_queueing_delay().as_millis(),
            if r.len() == 2 {
                format!("{:2.0}/{:2.0}", r[0], r[1])
            } else if r.len() > 2 {
                format!("j{j:.2}")
            } else {
                "".into()
            },
            if dead > 0 { format!(" DEAD{dead}") } else { "".into() }
        );
    }
    println!("{o}");
}
fn xfer(name: &str, k: Link, mib: u64, up: u64) {
    if !on(name) {
        return;
    }
    let mut o = format!("{name:14}");
    for seed in seeds() {
        let mut sim = Sim::new(seed, k.clone());
        sim.link(B).swing = None;
        if up > 0 {
            *sim.link(B) = l(5., 30, 200);
            sim.add_rival(B);
            sim.run_for(ms(up + seed * 100));
        }
        let e = flow(&mut sim, seed, mib << 20);
        let t0 = sim.elapsed();
        while !sim.run_until_or(ms(ev("T").unwrap_or(1000)), |s| {
            s[e.peer()].app.bytes_read() == mib << 20
        }) && sim.elapsed() < secs(100)
        {
            if ev("T").is_some() {
                tr(&sim, e)
            }
        }
        let c = sim.link(A).counters;
        o += &format!(
            "|{:6.1}M l{:4.1} q{:3} ",
            (mib << 23) as f64 / 1e6 / (sim.elapsed() - t0).as_secs_f64(),
            c.overflowed as f64 * 100. / c.packets as f64,
            c.mean_queueing_delay().as_millis()
        );
    }
    println!("{o}");
}
fn slow(name: &str, k: Link, n: usize) {
    if !on(name) {
        return;
    }
    let mut o = format!("{name:14}");
    for seed in seeds() {
        let mut sim = Sim::new(seed, k.clone());
        let es: Vec<_> = (0..n)
            .map(|_| {
                sim.run_for(ms(seed));
                flow(&mut sim, seed, 40000)
            })
            .collect();
        while !es
            .iter()
            .all(|&e| sim[e].connection.acked() == 40000 || sim[e].connection.outcome().is_some())
            && sim.elapsed() < secs(300)
        {
            run(&mut sim, ms(500), es[n - 1])
        }
        let c = sim.link(A).counters;
        let dead = es.iter().filter(|&&e| sim[e].connection.outcome().is_some()).count();
        if ev("V").is_some() {
            for (i, &e) in es.iter().enumerate() {
                if sim[e].connection.outcome().is_some() {
                    print!("#{i} ");
                    tr(&sim, e)
                }
            }
        }
        let rtx: u64 = es.iter().map(|&e| sim[e].connection.metrics().retransmits).sum();
        o += &format!(
            "|{:.1}s dead{dead} l{:.0} dup{:.0}% ",
            sim.elapsed().as_secs_f64(),
            c.overflowed as f64 * 100. / c.packets as f64,
            (rtx as f64 - c.overflowed as f64) * 100. / (n as f64 * 34.)
        );
    }
    println!("{o}");
}
#[test]
#[ignore]
fn scratch() {
    let u = |n| "u".repeat(n);
    let lo = |k: Link, p: f64| k.with(|k| k.loss = p);
    let ji = |k: Link, j, r| {
        k.with(|k| {
            k.jitter = ms(j);
            k.reorders = r
        })
    };
    xfer("p-broad", l(100., 40, 40), 48, 0);
    xfer("p-lossy", lo(l(100., 40, 40), 0.02), 48, 0);
    xfer("p-vlossy", lo(l(20., 100, 100), 0.1), 8, 0);
    xfer("p-bloat", l(20., 30, 1000), 12, 0);
    xfer("p-shallow", l(100., 40, 3), 48, 0);
    xfer("p-reord", ji(l(50., 40, 40), 10, true), 24, 0);
    xfer("p-long", l(200., 300, 100), 160, 0);
    xfer("x-pol", pol(10., 40, 256), 12, 0);
    xfer("x-pol30", pol(30., 15, 512), 36, 0);
    xfer("x-pol32", pol(10., 40, 32), 12, 0);
    xfer("x-pol50", pol(50., 20, 1024), 48, 0);
    xfer("x-swing", l(40., 50, 600).with(|k| k.swing = Some((ms(1500), 500000))), 28, 0);
    xfer("x-swing4", l(40., 50, 600).with(|k| k.swing = Some((ms(4000), 500000))), 56, 0);
    xfer("x-swing.5", l(40., 50, 200).with(|k| k.swing = Some((ms(700), 1000000))), 28, 0);
    xfer("x-up", l(50., 30, 200), 24, 1000);
    xfer("x-up5", l(50., 30, 200), 24, 8000);
    xfer("x-uplossy", lo(l(50., 30, 200), 0.01), 24, 8000);
    contest("r-run", lo(l(50., 40, 40), 0.02).with(|k| k.loss_run = 5.), "u", 0, 1, 15);
    contest("r-jit", ji(lo(l(50., 40, 40), 0.02), 10, true), "u", 0, 1, 15);
    contest("r-bunch", ji(lo(l(20., 40, 100), 0.01), 20, false), "u", 0, 1, 25);
    contest("r-bunch5", ji(lo(l(20., 40, 100), 0.05), 10, false), "u", 0, 1, 25);
    contest("r-slow", lo(l(2., 50, 100), 0.05), "u", 0, 1, 30);
    contest("r-.2", lo(l(50., 40, 40), 0.002), "u", 0, 1, 15);
    contest("r-gath", lo(l(50., 33, 60), 0.02).with(|k| k.gather = ms(10)), "u", 0, 1, 15);
    contest("r-shal", lo(l(50., 40, 3), 0.02), "u", 0, 1, 15);
    contest("r-shal5", lo(l(50., 40, 3), 0.05), "u", 0, 1, 15);
    contest("r-10", lo(l(20., 20, 50), 0.1), "u", 0, 1, 30);
    contest("r-4", lo(l(50., 40, 40), 0.02), "uuuu", 100, 3, 15);
    contest("r-20", lo(l(20., 40, 40), 0.2), "u", 100, 3, 15);
    contest("s-16c", l(10., 50, 50), &"c".repeat(16), 20, 10, 16);
    contest("s-16x", l(10., 50, 50), &u(16), 80, 10, 16);
    contest("s-4", l(50., 60, 20), &u(4), 80, 10, 16);
    contest("s-32", l(5., 30, 30), &u(32), 20, 10, 16);
    contest("s-8deep", l(20., 30, 300), &u(8), 500, 10, 16);
    contest("s-8sh", l(50., 40, 3), &u(8), 20, 10, 10);
    contest("s-16sh", l(20., 80, 10), &u(16), 20, 10, 16);
    contest("s-16big", l(100., 40, 20), &u(16), 20, 6, 8);
    contest("s-8pol", pol(10., 40, 64), &u(8), 20, 10, 16);
    contest("s-16long", l(10., 50, 50), &u(16), 1000, 60, 30);
    contest("s-8short", l(20., 5, 20), &u(8), 20, 10, 10);
    for q in [5, 12, 40, 150, 400] {
        contest(&format!("t-{q}"), l(20., 40, q), "cu", 1000, 8, 20);
    }
    contest("t-late400", l(20., 40, 400), "cu", 6000, 13, 20);
    contest("t-late1000", l(10., 30, 1000), "cu", 8000, 16, 20);
    contest("d-8", l(20., 30, 300), &u(8), 20, 10, 16);
    contest("d-8l", l(20., 30, 300), &u(8), 500, 30, 30);
    contest("d-4", l(10., 40, 500), &u(4), 2000, 15, 20);
    contest("d-24", l(10., 20, 150), &u(24), 80, 10, 12);
    contest("d-16", l(10., 40, 200), &u(16), 20, 10, 16);
    contest("d-6", l(5., 200, 200), &u(6), 80, 8, 12);
    contest("d-2", l(20., 40, 400), &u(2), 3000, 8, 20);
    contest("d-8c", l(20., 30, 300), "cccccccc", 500, 10, 16);
    contest("t-first400", l(20., 40, 400), "uc", 1000, 8, 20);
    contest("t-first40", l(20., 40, 40), "uc", 1000, 8, 20);
    contest("t-big", l(100., 30, 10), "cu", 1000, 8, 12);
    contest("t-5M", l(5., 80, 80), "cu", 1000, 8, 20);
    contest("b-4", l(20., 30, 400), "bbbb", 1000, 6, 14);
    contest("b-1", l(20., 30, 400), "b", 1000, 3, 14);
    contest("b-c", l(20., 30, 400), "bc", 2000, 8, 12);
    contest("b-u", l(20., 30, 400), "bu", 2000, 8, 12);
    contest("b-ub", l(50., 80, 100), "ub", 2000, 8, 12);
    contest("b-c12", l(20., 40, 12), "bc", 2000, 8, 12);
    contest("b-100", l(100., 80, 100), "b", 0, 3, 10);
    contest("b-2", l(2., 30, 400), "b", 0, 3, 20);
    contest("b-jit", ji(l(20., 30, 400), 10, true), "b", 0, 3, 14);
    contest("b-bunch", ji(l(20., 30, 400), 10, false), "b", 0, 3, 14);
    contest("b-loss", lo(l(20., 30, 400), 0.02), "b", 0, 3, 14);
    slow("w-64k", l(0.064, 50, 30000), 3);
    slow("w-64k1", l(0.064, 50, 30000), 1);
    slow("w-100", l(1., 50, 2000), 100);
    slow("w-100sh", l(1., 50, 200), 100);
    slow("w-20", l(0.256, 100, 4000), 20);
    contest("s-32m", l(20., 40, 40), &u(32), 20, 10, 12);
    contest("s-8m", l(50., 30, 30), &u(8), 20, 10, 10);
    contest("s-100", l(60., 50, 50), &u(100), 30, 8, 8);
    contest("s-32c", l(5., 30, 30), &"c".repeat(32), 20, 10, 16);
    contest("t-40M", l(40., 20, 10), "cu", 1000, 8, 20);
    contest("t-30", l(20., 30, 30), "cu", 1000, 8, 20);
    contest("t-4c", l(20., 40, 40), "ccccu", 300, 8, 20);
    contest("r-shal.2", lo(l(50., 40, 3), 0.002), "u", 0, 1, 15);
    contest("r-smallsh", l(10., 40, 3), "u", 0, 1, 15);
    contest("r-lan2", lo(l(100., 2, 20), 0.05), "u", 0, 1, 4);
    contest("r-lan3", lo(l(1000., 1, 2), 0.05), "u", 0, 1, 1);
    contest("r-lan", lo(l(100., 3, 50), 0.05), "u", 0, 1, 4);
    contest("r-lan1", lo(l(100., 1, 50), 0.1), "u", 0, 1, 4);
    if on("z-l2") {
        let mut sim = Sim::new(1, l(100., 40, 40));
        sim[A].app.to_write = u64::MAX;
        sim.run_for(ms(0));
        sim[A].batching = ms(30);
        for e in [A, B] {
            sim[e].lateness = ms(30)..ms(30);
        }
        let mut n = ms(0);
        for d in [1500, 1000] {
            sim.run_until_or(ms(d), |s| {
                if s.elapsed() > n {
                    n += ms(90);
                    tr(s, A)
                };
                false
            });
        }
    }
    if on("z-30") {
        let mut v: Vec<_> = (0..300)
            .map(|seed| {
                let mut sim = Sim::new(seed, lo(broadband(), 0.3));
                for e in [A, B] {
                    sim[e].app.to_write = 200000;
                    sim[e].app.finishes = true
                }
                let mut n = ms(0);
                sim.run_until_or(secs(200), |s| {
                    if ev("SEED") == Some(seed) && s.elapsed() > n {
                        n += ms(2000);
                        tr(s, A);
                        tr(s, B)
                    };
                    [A, B].iter().all(|&e| s[e].connection.outcome().is_some())
                });
                sim.elapsed()
            })
            .collect();
        v.sort();
        println!("{:?}", [v[30], v[150], v[270], v[296], v[299]]);
    }
    if on("n-") {
        for (q, n) in [(3, 0), (3, 4), (3, 10), (3, 25), (40, 25)] {
            print!("q{q} n{n}: ");
            for seed in seeds() {
                let mut sim = Sim::new(seed, l(100., 40, q));
                sim[A].app.to_write = 48 << 20;
                let mut r = fastrand::Rng::with_seed(seed);
                while !sim.run_until_or(ms(r.u64(10..120)), |s| s[B].app.bytes_read() == 48 << 20) {
                    if ev("T") == Some(n) && q == 3 {
                        tr(&sim, A)
                    }
                    sim.suspend(if r.bool() { A } else { B }, ms(r.u64(0..=n)));
                }
                let o = overflow(&mut sim);
                print!(
                    "{:.1}M l{:.1} | ",
                    (48 << 23) as f64 / 1e6 / sim.elapsed().as_secs_f64(),
                    o * 100.
                );
            }
            println!();
        }
    }
    if on("z-st") {
        let mut sim = Sim::new(1, l(100., 40, 3));
        sim[A].app.to_write = u64::MAX;
        sim.run_for(secs(1));
        for s in 0..40 {
            sim.suspend(A, ms(s % 10));
            sim.run_for(ms(100));
            tr(&sim, A)
        }
    }
    if on("z-lan") {
        let mut sim = Sim::new(1, Link::new(1000, ms(1)));
        sim[A].app.to_write = u64::MAX;
        run(&mut sim, ms(315), A);
    }
    if on("z-late") {
        for (r, b) in [(2, 0), (40, 0), (2, 10), (40, 10), (40, 30)] {
            let mut sim = Sim::new(1, l(100., r, 40));
            sim[A].app.to_write = u64::MAX;
            sim[A].batching = ms(b);
            for e in [A, B] {
                sim[e].lateness = ms(b.max(15))..ms(b.max(16));
            }
            sim.run_for(ms(1000));
            run(&mut sim, ms(1500), A);
            println!();
        }
    }
    if on("tail") {
        for seed in 0..6 {
            let mut sim = Sim::new(seed, lo(l(100., 20, 50), 0.1));
            let mut v: Vec<_> = (0..600)
                .map(|_| sim.transfer(A, 64, secs(9)) + sim.transfer(B, 64, secs(9)))
                .collect();
            if ev("V").is_some() {
                println!(
                    "{:.0?}",
                    v.iter().enumerate().filter(|x| *x.1 > ms(70)).collect::<Vec<_>>()
                );
            }
            v.sort();
            print!("tail {:.0?} rtx {} ", v[594], sim[A].connection.metrics().retransmits);
        }
        println!();
    }
}
