//! Many workers on one site, where each response rotates a cookie.
//!
//! Each task reads a header, waits for its "server", and stores one cookie. The processes are real.

use std::io::{BufRead, BufReader, Read};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use redis::cmd;
use shortbread::{Store, StoredJar};
use shortbread_tests::redis_server::{self, RedisServer};
use shortbread_tests::relay::Relay;
use shortbread_tests::{child_process, set_cookies, url};

use crate::race::{Scale, timed};
use crate::table::{self, Target, count};

const PAGE: &str = "https://www.busy.test/";
const ROUND_TRIP: Duration = Duration::from_millis(5);
const RESPONSE_TIME: Duration = Duration::from_millis(50);
/// The store's default.
const TIMEOUT: Duration = Duration::from_secs(5);
const LONGEST_WAIT_ON_A_LARGE_SITE: Duration = Duration::from_millis(280);

#[derive(Clone, Copy)]
struct Load {
    processes: usize,
    tasks: usize,
    response_time: Duration,
    length: Duration,
}

/// What one process got done.
#[derive(Clone, Copy, Default)]
struct Tally {
    writes: u64,
    failures: u64,
    longest_wait: Duration,
    took: Duration,
}

pub fn run(scale: Scale) {
    let length = Duration::from_millis(if scale.tiny { 100 } else { 8000 });
    let load = |processes, tasks, response_time| Load { processes, tasks, response_time, length };
    let folder = tempfile::tempdir().unwrap();
    let sqlite = format!("sqlite:{}", folder.path().join("jar.db").display());
    large_site(scale, "SQLite", &sqlite, load(4, 16, Duration::ZERO));
    if !redis_server::is_installed() {
        return eprintln!("There is no redis-server, so its rows are left out.");
    }
    let server = RedisServer::start("");
    let relay = Relay::to(server.port, ROUND_TRIP);
    distant_redis(&relay, load(1, scale.size(1024), RESPONSE_TIME));
    distant_redis(&relay, load(8, 32, RESPONSE_TIME));
    large_site(scale, "Redis", &server.address(), load(4, 16, Duration::ZERO));
}

fn distant_redis(relay: &Relay, load: Load) {
    let name = format!("Redis 5 ms away, {} × {}", load.processes, count(load.tasks, "task"));
    let tallies = apply(&relay.address(), load);
    failures_row(&name, &tallies);

    // One compare-and-set for each change could do no better than this.
    let mut bare = redis::Client::open(relay.address()).unwrap().get_connection().unwrap();
    let set = |_| cmd("SET").arg("bare").arg(1).exec(&mut bare).unwrap();
    let bare = 20.0 / timed(|| (0..20).for_each(set)).as_secs_f64();
    let rates: Vec<_> = tallies.iter().map(|it| it.writes as f64 / it.took.as_secs_f64()).collect();
    let total: f64 = rates.iter().sum();
    table::row(
        &format!("{name}: writes a second"),
        &format!("{total:.0}"),
        &format!("one bare SET at a time {bare:.0}"),
        total / bare,
        Target::AtLeast(5.0, Some(10.0)),
    );
    if load.processes > 1 {
        let (least, mean) =
            (rates.iter().copied().fold(total, f64::min), total / rates.len() as f64);
        table::row(
            &format!("{name}: the slowest process's writes a second"),
            &format!("{least:.0}"),
            &format!("the mean {mean:.0}"),
            least / mean,
            Target::AtLeast(0.5, None),
        );
    }
}

fn large_site(scale: Scale, store: &str, address: &str, load: Load) {
    let cookies = scale.size(2990);
    let row = |n| format!("h{}.busy.test\tFALSE\t/\tFALSE\t0\tc{n}\t{n:032}\n", n / 150);
    let rows = std::io::Cursor::new((0..cookies).map(row).collect::<String>());
    crate::runtime().block_on(async {
        let jar = Store::open(address).await.unwrap().jar("bench");
        assert_eq!(jar.load_from(rows).await.unwrap().loaded(), cookies);
    });
    let (tasks, cookies) = (count(load.tasks, "task"), count(cookies, "cookie"));
    let name = format!("{store}, {} × {tasks}, a site of {cookies}", load.processes);
    let tallies = apply(address, load);
    failures_row(&name, &tallies);
    let longest = tallies.iter().map(|tally| tally.longest_wait).max().unwrap();
    table::row(
        &format!("{name}: the longest wait"),
        &table::nanos(longest.as_nanos() as f64),
        &format!("{} ms", LONGEST_WAIT_ON_A_LARGE_SITE.as_millis()),
        longest.div_duration_f64(LONGEST_WAIT_ON_A_LARGE_SITE),
        Target::AtMost(1.0, None),
    );
}

fn failures_row(name: &str, tallies: &[Tally]) {
    let failures: u64 = tallies.iter().map(|tally| tally.failures).sum();
    let attempts = failures + tallies.iter().map(|tally| tally.writes).sum::<u64>();
    table::row(
        &format!("{name}: writes that fail"),
        &failures.to_string(),
        &format!("of {}", count(attempts as usize, "write")),
        failures as f64 / attempts as f64,
        Target::AtMost(0.0, None),
    );
}

fn apply(address: &str, Load { processes, tasks, response_time, length }: Load) -> Vec<Tally> {
    let role = format!("{tasks} {} {} {address}", response_time.as_millis(), length.as_millis());
    let mut children: Vec<_> =
        (0..processes).map(|_| child_process(&role).spawn().unwrap()).collect();
    let mut outputs: Vec<_> = children
        .iter_mut()
        .map(|child| BufReader::new(child.stdout.take().unwrap()).lines())
        .collect();
    outputs.iter_mut().for_each(|lines| assert_eq!(lines.next().unwrap().unwrap(), "ready"));
    // This starts them all at once.
    children.iter_mut().for_each(|child| drop(child.stdin.take()));
    children.iter_mut().for_each(|child| assert!(child.wait().unwrap().success()));
    let tally = |line: String| {
        let mut numbers = line.split(' ').map(|number| number.parse().unwrap());
        let [writes, failures, longest_wait, took] = [(); 4].map(|()| numbers.next().unwrap());
        let [longest_wait, took] = [longest_wait, took].map(Duration::from_micros);
        Tally { writes, failures, longest_wait, took }
    };
    outputs.iter_mut().map(|lines| tally(lines.next().unwrap().unwrap())).collect()
}

/// What each of the processes does.
pub fn play(role: &str) {
    let mut words = role.splitn(4, ' ');
    let [tasks, response_time, length] = [(); 3].map(|()| words.next().unwrap().parse().unwrap());
    let [response_time, length] = [response_time, length].map(Duration::from_millis);
    crate::runtime().block_on(async {
        let store = Store::builder().timeout(TIMEOUT).open(words.next().unwrap()).await.unwrap();
        println!("ready");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
        let start = Instant::now();
        let task = |n| tokio::spawn(browse(store.jar("bench"), n, response_time, start + length));
        let tallies: Vec<_> =
            join_all((0..tasks).map(task)).await.into_iter().map(Result::unwrap).collect();
        let sum = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
        let longest_wait = tallies.iter().map(|tally| tally.longest_wait).max().unwrap();
        let [longest_wait, took] = [longest_wait, start.elapsed()].map(|span| span.as_micros());
        println!("{} {} {longest_wait} {took}", sum(|it| it.writes), sum(|it| it.failures));
    });
}

async fn browse(jar: StoredJar, task: u64, response_time: Duration, end: Instant) -> Tally {
    let (page, mut tally) = (url(PAGE), Tally::default());
    for round in (0..).take_while(|&round| round == 0 || Instant::now() < end) {
        let start = Instant::now();
        let header = jar.cookie_header(&page).await;
        tally.longest_wait = tally.longest_wait.max(start.elapsed());
        if !response_time.is_zero() {
            // From four fifths to six fifths of it, so that the tasks do not march in step.
            tokio::time::sleep(response_time * (80 + (task * 7 + round * 13) % 41) as u32 / 100)
                .await;
        }
        let response = set_cookies([format!("token={}-{task}-{round}", std::process::id())]);
        let start = Instant::now();
        match jar.receive(&page, &response).await.and(header) {
            Ok(_) => tally.writes += 1,
            Err(_) => tally.failures += 1,
        }
        tally.longest_wait = tally.longest_wait.max(start.elapsed());
    }
    tally
}
