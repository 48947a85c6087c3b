//! One suite against SQLite, Redis and a Redis cluster, then what is special to each.
//! With no `redis-server`, the tests that need it are shown as ignored.

mod faults;
mod processes;
mod redis_only;
mod sqlite_only;
mod suite;

use libtest_mimic::{Arguments, Trial};
use shortbread::{Store, StoreBuilder, StoredJar};
use shortbread_tests::redis_server::{self, RedisServer};
use shortbread_tests::{headers, role, text, url};
use tempfile::TempDir;

#[global_allocator]
static ALLOCATOR: shortbread_tests::heap::Counting = shortbread_tests::heap::Counting;

const SHOP: &str = "https://www.shop.test/";

/// A fresh store, which lasts as long as this does.
struct Place {
    address: String,
    servers: Vec<RedisServer>,
    folder: TempDir,
}

impl Place {
    fn new(kind: &str) -> Place {
        let folder = TempDir::new().unwrap();
        let servers = match kind {
            "sqlite" => Vec::new(),
            "redis" => vec![RedisServer::start("")],
            _ => RedisServer::cluster().into(),
        };
        let file = format!("sqlite:{}", folder.path().join("jar.db").display());
        Place { address: servers.first().map_or(file, RedisServer::address), servers, folder }
    }

    /// With connections and a cache of its own, as another process has.
    async fn worker(&self) -> StoredJar {
        self.worker_with(Store::builder()).await
    }

    async fn worker_with(&self, builder: StoreBuilder) -> StoredJar {
        builder.open(&self.address).await.unwrap().jar("main")
    }

    /// How many sites the store holds, in all its jars.
    fn sites(&self) -> usize {
        if self.servers.is_empty() {
            return self
                .database()
                .query_row("SELECT count(*) FROM sites", [], |row| row.get::<_, u32>(0))
                .unwrap() as usize;
        }
        self.servers
            .iter()
            .map(|server| server.run::<Vec<String>>(redis::cmd("KEYS").arg("shortbread:1:*")).len())
            .sum()
    }

    fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.folder.path().join("jar.db")).unwrap()
    }
}

async fn sent(jar: &StoredJar) -> String {
    text(jar.cookie_header(&url(SHOP)).await.unwrap())
}

async fn receive(jar: &StoredJar, lines: &[(&str, &str)]) {
    jar.receive(&url(SHOP), &headers(lines)).await.unwrap();
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

macro_rules! trials {
    ($kinds:expr, $module:ident: $($test:ident)*) => {
        $kinds.into_iter().flat_map(|kind| [$(
            Trial::test(format!("{kind}::{}", stringify!($test)), move || {
                block_on($module::$test(&mut Place::new(kind)));
                Ok(())
            })
            .with_ignored_flag(kind != "sqlite" && !redis_server::is_installed()),
        )*])
    };
}

fn main() {
    if let Some(role) = role() {
        return block_on(processes::play(&role));
    }
    let all = ["sqlite", "redis", "cluster"];
    let mut trials = Vec::new();
    trials.extend(trials!(all, suite:
        conformance_through_two_handles
        a_stale_copy_loses_and_revives_nothing
        each_hop_is_stored_before_the_next
        goes_wherever_a_jar_goes
        is_managed_like_a_jar
        loads_and_saves_files
        a_flood_of_rows_leaves_the_runtime_free
        names_keep_jars_apart
        limits_hold_across_handles
        is_larger_than_its_cache
        expired_cookies_leave
        a_dropped_call_is_all_or_nothing
    ));
    trials.extend(trials!(all, processes: survives_being_killed four_writers_lose_nothing));
    trials.extend(trials!(["sqlite"], sqlite_only:
        is_private_versioned_and_in_wal_mode
        refuses_other_files_and_leaves_them_untouched
        opens_version_1
        a_locked_database_fails_in_time_and_blocks_nothing
        one_requests_timeout_is_no_outage
        a_row_that_is_reused_or_moved_misleads_no_one
        sweeps_sites_that_are_never_visited_again
        a_damaged_record_is_an_error_and_is_kept
        a_bad_address_is_an_error
    ));
    trials.extend(trials!(["redis", "cluster"], redis_only:
        recovers_from_a_stop
        recovers_from_a_pause
        lost_data_never_looks_current
        keys_are_versioned_and_expire
    ));
    trials.extend(trials!(["redis"], redis_only:
        counts_its_round_trips
        says_whether_the_server_answered
        can_go_on_from_the_cache
        uses_passwords_and_tls_and_shows_no_secret
        opens_version_1
        a_lost_reply_revives_nothing
        a_requests_timeout_covers_the_store
        impatient_requests_still_notice_an_outage
        a_replica_is_refused
        a_demoted_primary_is_not_believed
        works_for_a_user_with_no_admin_rights
    ));
    trials.extend(trials!(["redis"], faults: writers_ride_out_a_kill_and_a_pause));
    trials.extend(trials!(["cluster"], redis_only: follows_a_failover_from_a_silent_primary));
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
