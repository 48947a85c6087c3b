//! A stored jar against bare calls to the same store.

use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use redis::cmd;
use rusqlite::Connection;
use shortbread::{CookieFiles, Format, Jar, Store, StoredJar};
use shortbread_tests::redis_server::{self, RedisServer};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

use crate::peers::Subject;
use crate::race::{Contender, Scale, race};
use crate::table::{self, Target, count};
use crate::workload::{Crawl, HEADER_BYTES};

pub fn run(scale: Scale) {
    // On one core, which the store's threads and processes inherit. Otherwise a call costs several
    // times more or less by where the scheduler has put them, and the ratios measure that.
    let pinned = || {
        crate::pin_to_core(0);
        run_both(scale);
    };
    std::thread::scope(|scope| scope.spawn(pinned).join()).unwrap();
}

fn run_both(scale: Scale) {
    let runtime = &crate::runtime();
    sqlite(scale, runtime);
    if redis_server::is_installed() {
        redis(scale, runtime);
    } else {
        eprintln!("There is no redis-server, so its rows are left out.");
    }
}

fn sqlite(scale: Scale, runtime: &Runtime) {
    let folder = tempfile::tempdir().unwrap();
    let [small, large] = ["small", "large"].map(|name| folder.path().join(name));
    let sites = opening(
        scale,
        runtime,
        "SQLite",
        [&small, &large].map(|path| format!("sqlite:{}", path.display())),
    );
    let query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    size_row(
        "SQLite",
        Connection::open(large).unwrap().query_row(query, [], |row| row.get(0)).unwrap(),
        sites,
    );

    let record: Vec<u8> = Connection::open(&small)
        .unwrap()
        .query_row("SELECT record FROM sites", [], |row| row.get(0))
        .unwrap();
    let bare = BareSqlite::open(&folder.path().join("bare"), &record);
    let select = |db: &Connection| {
        db.prepare_cached("SELECT n FROM t WHERE k = 1")?
            .query_row([], |row| row.get::<_, i64>(0).map(drop))
    };
    let update = async |n: u64| {
        let bytes = [&n.to_le_bytes(), &record[8..]].concat();
        bare.run(move |db| {
            db.prepare_cached("UPDATE t SET v = ?1 WHERE k = 1")?.execute([bytes]).map(drop)
        })
        .await;
    };
    let jar = runtime.block_on(Store::builder().open_sqlite(small)).unwrap().jar("bench");
    let mut read = awaited(runtime, || (), async |()| bare.run(select).await);
    let mut numbers = 0..;
    let mut write = awaited(runtime, || numbers.next().unwrap(), update);
    compare(
        scale,
        runtime,
        "SQLite",
        &jar,
        [("a bare SELECT", &mut read), ("a bare UPDATE", &mut write)],
    );
}

fn redis(scale: Scale, runtime: &Runtime) {
    let servers = [(); 2].map(|()| RedisServer::start(""));
    let sites = opening(scale, runtime, "Redis", servers.each_ref().map(RedisServer::address));
    let keys: Vec<String> = servers[0].run(cmd("KEYS").arg("shortbread:2:site:*:site50.com"));
    let key = &keys[0];
    size_row("Redis", used_memory(&servers[1]) - used_memory(&servers[0]), sites - 100);

    let value: Vec<u8> = servers[0].run(cmd("GET").arg(key));
    servers[0].run::<()>(cmd("SET").arg("small").arg(&value[..16]));
    let client = redis::Client::open(servers[0].address()).unwrap();
    let bare = runtime.block_on(client.get_multiplexed_async_connection()).unwrap();
    let jar = runtime.block_on(Store::open(&servers[0].address())).unwrap().jar("bench");
    let mut read = awaited(
        runtime,
        || (),
        async |()| cmd("GET").arg("small").exec_async(&mut bare.clone()).await.unwrap(),
    );
    let mut write = awaited(
        runtime,
        || (),
        async |()| cmd("SET").arg("big").arg(&value).exec_async(&mut bare.clone()).await.unwrap(),
    );
    compare(scale, runtime, "Redis", &jar, [("a bare GET", &mut read), ("a bare SET", &mut write)]);
}

/// With the lists that name the sites, and Redis's own tables.
fn used_memory(server: &RedisServer) -> i64 {
    let info: String = server.run(cmd("INFO").arg("memory"));
    info.lines().find_map(|line| line.strip_prefix("used_memory:")?.parse().ok()).unwrap()
}

/// Fills a small store and a large one, and races opening each and sending one header.
fn opening(scale: Scale, runtime: &Runtime, store: &str, addresses: [String; 2]) -> usize {
    let sizes = [100, scale.size(100_000)];
    let [mut small, mut large] = [0, 1].map(|index| {
        let (mut crawl, address, mut file) =
            (Crawl::sites(sizes[index]), &addresses[index], Vec::new());
        Jar::filled(&crawl).save_to(&mut file, Format::Json).unwrap();
        let open = async || Store::open(address).await.unwrap().jar("bench");
        let loaded =
            runtime.block_on(async { open().await.load_from(std::io::Cursor::new(file)).await });
        assert_eq!(loaded.unwrap().loaded(), sizes[index] * 10);
        awaited(
            runtime,
            move || crawl.page(),
            async move |page| {
                let jar = Store::open(address).await.unwrap().jar("bench");
                assert!(jar.cookie_header(&page).await.unwrap().is_some());
            },
        )
    });
    let [small, large] = race(scale, [&mut small, &mut large]);
    let name = format!("{store}: open {}, send one header", count(sizes[1] * 10, "cookie"));
    table::within(
        &name,
        &large,
        (&count(sizes[0] * 10, "cookie"), &small),
        Target::AtMost(2.0, None),
    );
    sizes[1]
}

fn size_row(store: &str, bytes: i64, sites: usize) {
    let each = bytes as f64 / sites as f64;
    let against = format!("its header {HEADER_BYTES} B");
    table::row(
        &format!("{store}: size of a site"),
        &format!("{each:.0} B"),
        &against,
        each / HEADER_BYTES as f64,
        Target::None,
    );
}

fn compare(
    scale: Scale,
    runtime: &Runtime,
    store: &str,
    jar: &StoredJar,
    [read, write]: [(&str, Contender<'_>); 2],
) {
    let (mut pages, mut responses) = (Crawl::sites(100), Crawl::sites(100));
    let mut header = awaited(
        runtime,
        || pages.page(),
        async |page| {
            assert_eq!(jar.cookie_header(&page).await.unwrap().unwrap().len(), HEADER_BYTES);
        },
    );
    let [ours, bare] = race(scale, [&mut header, read.1]);
    table::within(
        &format!("{store}: header of an unchanged site"),
        &ours,
        (read.0, &bare),
        Target::AtMost(1.5, None),
    );

    let mut receive = awaited(
        runtime,
        || responses.response(1),
        async |(page, headers)| jar.receive(&page, &headers).await.unwrap(),
    );
    let [ours, bare] = race(scale, [&mut receive, write.1]);
    table::within(
        &format!("{store}: store one cookie"),
        &ours,
        (write.0, &bare),
        Target::AtMost(3.0, None),
    );
}

fn awaited<I>(
    runtime: &Runtime,
    mut input: impl FnMut() -> I,
    call: impl AsyncFn(I),
) -> impl FnMut(usize) -> Duration {
    move |count| {
        let inputs: Vec<_> = (0..count).map(|_| input()).collect();
        runtime.block_on(async {
            let start = Instant::now();
            for input in inputs {
                call(input).await;
            }
            start.elapsed()
        })
    }
}

type Job = Box<dyn FnOnce(&Connection) + Send>;

/// A one-row database with the jar's settings, awaited as the jar awaits its own: on a thread.
struct BareSqlite(mpsc::Sender<Job>);

impl BareSqlite {
    fn open(path: &Path, record: &[u8]) -> BareSqlite {
        let db = Connection::open(path).unwrap();
        db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; CREATE TABLE t (k INTEGER PRIMARY KEY, n, v)").unwrap();
        db.execute("INSERT INTO t VALUES (1, 1, ?1)", [record]).unwrap();
        let (jobs, queue) = mpsc::channel::<Job>();
        std::thread::spawn(move || queue.into_iter().for_each(|job| job(&db)));
        BareSqlite(jobs)
    }

    async fn run(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<()> + Send + 'static) {
        let (reply, result) = oneshot::channel();
        self.0.send(Box::new(move |db| reply.send(work(db)).unwrap())).unwrap();
        result.await.unwrap().unwrap();
    }
}
