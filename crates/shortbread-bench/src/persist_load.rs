//! A busy client whose every response changes a cookie, with a jar in a file against one in memory.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use futures_util::future::join;
use shortbread::{CookieFiles, Jar, WithCookies};
use shortbread_tests::child_process;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::peers::Subject;
use crate::race::Scale;
use crate::table::{self, Target, count};
use crate::workload::Crawl;

/// Starts the role of a child process whose syncs are slowed down.
pub const ROLE: &str = "slow-disk ";

const TASKS: usize = 64;
const SERVER_TIME: Duration = Duration::from_millis(50);
const TIMEOUT: Duration = Duration::from_secs(2);
const TIMER: Duration = Duration::from_millis(5);

/// The number of cookies, the milliseconds added to each sync, and the ratio to reach.
const ROWS: [(usize, u64, f64); 4] =
    [(10, 0, 0.85), (3_000, 0, 0.75), (10, 5, 0.75), (10, 30, 0.4)];

pub fn run(scale: Scale) {
    for (index, &(_, sync_ms, _)) in ROWS.iter().enumerate() {
        if sync_ms == 0 {
            measure(index, scale);
            continue;
        }
        let child = child_process(&format!("{ROLE}{index} {}", scale.tiny));
        let status = Command::new("strace")
            .args(["-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=fsync,fdatasync", "-e"])
            .arg(format!("inject=fsync,fdatasync:delay_exit={sync_ms}ms"))
            .arg(child.get_program())
            .envs(child.get_envs().map(|(name, value)| (name, value.unwrap())))
            .status();
        match status {
            Ok(status) => assert!(status.success()),
            Err(_) => eprintln!("the row with a sync of {sync_ms} ms needs strace"),
        }
    }
}

pub fn play(arguments: &str) {
    let (index, tiny) = arguments.split_once(' ').unwrap();
    measure(index.parse().unwrap(), Scale { tiny: tiny.parse().unwrap() });
}

fn measure(row: usize, scale: Scale) {
    let (cookies, sync_ms, must) = ROWS[row];
    let (server, folder) = (serve(), tempfile::tempdir().unwrap());
    let [in_file, in_memory] =
        [(); 2].map(|()| Jar::filled(&Crawl::sites(scale.size(cookies) / 10)));
    let name = format!(
        "`persist` under load, {}, syncs {sync_ms} ms slower",
        count(in_file.len(), "cookie")
    );
    let handle = in_file.persist(folder.path().join("cookies.json")).unwrap();
    let length = Duration::from_millis(if scale.tiny { 100 } else { 5_000 });
    let [ours, theirs] =
        [in_file, in_memory].map(|jar| crate::runtime().block_on(load(jar, server, length)));
    handle.sync().unwrap();
    let (ratio, theirs) = (ours.per_second / theirs.per_second, format!("in memory {theirs}"));
    table::row(&name, &ours.to_string(), &theirs, ratio, Target::AtLeast(must, None));
}

struct Load {
    per_second: f64,
    failed: usize,
    /// The most that a timer on the client's thread was late.
    lateness: Duration,
}

impl std::fmt::Display for Load {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (Load { per_second, failed, .. }, late) = (self, self.lateness.as_secs_f64() * 1e3);
        write!(f, "{per_second:.0}/s, {failed} failed, timers up to {late:.1} ms late")
    }
}

async fn load(jar: Jar, server: SocketAddr, length: Duration) -> Load {
    let client = reqwest::Client::builder().no_proxy().timeout(TIMEOUT).with_cookies(jar).unwrap();
    let run_until = |end: Instant| {
        let tasks = (0..TASKS).map(|_| send_until(client.clone(), server, end));
        JoinSet::from_iter(tasks).join_all()
    };
    // Opens the connections.
    run_until(Instant::now() + SERVER_TIME).await;
    let start = Instant::now();
    let (results, lateness) = join(run_until(start + length), lateness_until(start + length)).await;
    let (answered, failed): (Vec<bool>, _) = results.concat().into_iter().partition(|&ok| ok);
    let per_second = answered.len() as f64 / start.elapsed().as_secs_f64();
    Load { per_second, failed: failed.len(), lateness }
}

/// Returns whether each request was answered.
async fn send_until(client: shortbread::Client, server: SocketAddr, end: Instant) -> Vec<bool> {
    let mut results = Vec::new();
    while Instant::now() < end {
        results.push(client.get(format!("http://{server}/")).send().await.is_ok());
    }
    results
}

async fn lateness_until(end: Instant) -> Duration {
    let mut worst = Duration::ZERO;
    while Instant::now() < end {
        let start = Instant::now();
        tokio::time::sleep(TIMER).await;
        worst = worst.max(start.elapsed().saturating_sub(TIMER));
    }
    worst
}

/// On a thread of its own, so that a client which stalls does not stall it.
fn serve() -> SocketAddr {
    let runtime = crate::runtime();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let accept = async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(answer(stream));
        }
    };
    std::thread::spawn(move || runtime.block_on(accept));
    address
}

async fn answer(mut stream: TcpStream) -> std::io::Result<()> {
    let mut request = Vec::new();
    while stream.read_buf(&mut request).await? > 0 {
        if request.ends_with(b"\r\n\r\n") {
            request.clear();
            tokio::time::sleep(SERVER_TIME).await;
            let cookie = format!("set-cookie: balancer={}", fastrand::u64(..));
            stream
                .write_all(format!("HTTP/1.1 204 No Content\r\n{cookie}\r\n\r\n").as_bytes())
                .await?;
        }
    }
    Ok(())
}
