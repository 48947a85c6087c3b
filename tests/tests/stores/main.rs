//! One suite against SQLite, Redis and a Redis cluster, then what is special to each.
//! With no `redis-server`, the tests that need it are shown as ignored.

mod accounts;
mod busy;
mod cluster;
mod connections;
mod damage;
mod faults;
mod hosted;
mod keys;
mod losses;
mod migration;
mod processes;
mod redis_only;
mod sqlite_only;
mod suite;

use std::time::{Duration, Instant};

use libtest_mimic::{Arguments, Trial};
use shortbread::{Store, StoreBuilder, StoredJar};
use shortbread_tests::redis_server::{self, RedisServer};
use shortbread_tests::{headers, role, text, url};
use tempfile::TempDir;

#[global_allocator]
static ALLOCATOR: shortbread_tests::heap::Counting = shortbread_tests::heap::Counting;

const SHOP: &str = "https://www.shop.test/";

/// A fresh store, which lasts as long as this does.
struct TestBackend {
    address: String,
    servers: Vec<RedisServer>,
    folder: TempDir,
}

impl TestBackend {
    fn new(kind: &str) -> TestBackend {
        let folder = TempDir::new().unwrap();
        let servers = match kind {
            "sqlite" => Vec::new(),
            "redis" => vec![RedisServer::start("")],
            _ => RedisServer::cluster().into(),
        };
        let file = format!("sqlite:{}", folder.path().join("jar.db").display());
        TestBackend { address: servers.first().map_or(file, RedisServer::address), servers, folder }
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
        // A deleted site's key stays a few seconds, with `d` for its state, and may expire meanwhile.
        let count_on = |server: &RedisServer| {
            let (mut connection, sites) = (server.connect(), keys::keys_on(server, keys::SITES));
            let is_live = |key: &&String| {
                let mut read = redis::pipe();
                read.getrange(key, 24, 24).exists(key);
                let (state, exists): (Vec<u8>, bool) = read.query(&mut connection).unwrap();
                exists && state != b"d"
            };
            sites.iter().filter(is_live).count()
        };
        self.servers.iter().map(count_on).sum()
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

/// For a test in which nothing should time out, however busy the machine.
fn patient() -> StoreBuilder {
    Store::builder().timeout(Duration::from_secs(60))
}

/// Gives each of the sites `s0.test`, `s1.test` and so on a session cookie.
async fn fill(jar: &StoredJar, sites: usize) {
    let rows: String =
        (0..sites).map(|n| format!("s{n}.test\tFALSE\t/\tFALSE\t0\ta\t{n}\n")).collect();
    assert_eq!(jar.load_from(std::io::Cursor::new(rows)).await.unwrap().loaded(), sites);
}

/// Polls for work that is done in the background, and lets it run meanwhile.
async fn eventually(what: &str, mut done: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !done().await {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// The runtime is gone afterwards, and so is whatever `work` left running in the background.
fn in_another_runtime(work: impl Future<Output = ()> + Send) {
    std::thread::scope(|scope| scope.spawn(|| block_on(work)).join()).unwrap();
}

macro_rules! trials {
    ($kinds:expr, $module:ident: $($test:ident)*) => {
        $kinds.into_iter().flat_map(|kind| [$(
            Trial::test(format!("{kind}::{}", stringify!($test)), move || {
                block_on($module::$test(&mut TestBackend::new(kind)));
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
        works_with_the_wrapper_and_the_layer
        is_managed_like_a_jar
        loads_and_saves_files
        loading_many_rows_does_not_block_the_runtime
        names_keep_jars_apart
        limits_hold_across_handles
        is_larger_than_its_cache
        expired_cookies_are_removed
        a_dropped_call_is_all_or_nothing
        stores_a_pasted_header
        keeps_the_provisional_and_cross_site_ancestor_flags
        keeps_cookies_stored_under_lenient_settings
    ));
    trials.extend(trials!(all, processes: survives_being_killed four_writers_lose_nothing));
    trials.extend(trials!(all, connections: an_idle_runtime_does_not_cause_an_outage));
    trials.extend(
        trials!(["redis"], damage: an_unreadable_site_can_be_cleared_even_if_it_is_unlisted),
    );
    trials.extend(trials!(["sqlite"], sqlite_only:
        is_private_versioned_and_in_wal_mode
        refuses_other_files_and_leaves_them_untouched
        opens_version_1
        a_locked_database_fails_in_time_and_blocks_nothing
        one_requests_timeout_is_not_an_outage
        a_reused_or_moved_row_does_not_cause_a_stale_read
        sweeps_sites_that_are_never_visited_again
        a_damaged_record_is_an_error_and_is_kept
        a_bad_address_is_an_error
        a_failed_sweep_does_not_block_writes
        reads_a_version_1_file_that_cannot_be_written
        a_logout_just_before_closing_leaves_no_copy
        a_blocking_program_that_exits_after_a_logout_leaves_no_copy
        logouts_and_writes_succeed_during_a_backup
        clearing_leaves_no_copy_of_a_value
        a_logout_leaves_no_copy_of_a_value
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
        can_fall_back_to_the_cache
        uses_passwords_and_tls_and_shows_no_secret
        a_lost_reply_revives_nothing
        a_requests_timeout_covers_the_store
        requests_with_short_timeouts_still_detect_an_outage
        a_replica_is_refused
        replies_from_a_demoted_primary_are_not_used
        works_for_a_user_with_no_admin_rights
    ));
    trials.extend(trials!(["redis"], faults: writers_survive_a_server_kill_and_a_pause));
    trials
        .extend(trials!(["cluster"], redis_only: follows_a_failover_from_an_unresponsive_primary));
    let both_redis = ["redis", "cluster"];
    trials.extend(trials!(all, busy:
        queued_changes_are_batched_and_keep_their_reports
        a_slow_writer_is_not_starved_by_a_fast_one
        a_writer_that_died_in_the_queue_is_skipped
        a_cancelled_call_does_not_lose_other_changes
        a_timeout_in_the_queue_is_an_error_but_not_an_outage
    ));
    trials.extend(
        trials!(both_redis, busy: a_dead_queued_writer_does_not_block_a_logout_on_a_full_server),
    );
    trials.extend(trials!(["redis"], busy:
        a_lost_race_costs_one_more_round_trip
        contention_on_a_high_latency_server_is_not_an_outage
    ));
    trials.extend(trials!(["cluster"], busy:
        a_stopped_node_does_not_block_sites_on_other_nodes
        an_outage_is_tracked_per_node
    ));
    trials.extend(trials!(all, accounts: a_store_lists_its_jars));
    trials.extend(trials!(both_redis, accounts:
        a_small_jar_is_cheap_among_many_keys
        listing_jars_takes_a_few_commands_for_each
        many_concurrent_logouts_are_queued
        a_large_jar_is_split_over_lists_that_are_removed_with_it
        a_site_recreated_during_unlisting_stays_listed
    ));
    trials.extend(
        trials!(["redis"], accounts: expired_sites_and_jars_are_unlisted_without_being_read),
    );
    trials.extend(trials!(["cluster"], accounts:
        accounts_on_one_site_spread_over_the_nodes
        calls_that_are_not_polled_do_not_block_others
        queued_calls_time_out_together_on_an_unresponsive_node
    ));
    trials.extend(trials!(both_redis, migration:
        opens_a_dump_of_layout_1
        survives_kills_and_several_processes_at_once
    ));
    trials.extend(trials!(["redis"], migration:
        a_stalled_migration_loses_and_revives_nothing
        migrates_later_writes_of_an_old_process_on_request
        a_conflicting_key_is_named
        a_later_layout_is_refused
    ));
    trials.extend(trials!(["cluster"], migration: finds_keys_on_a_node_that_has_no_slot_yet));
    trials.extend(trials!(["cluster"], cluster:
        whole_jar_calls_are_complete_while_slots_move
        a_migration_completes_or_fails_while_slots_move
        every_call_works_on_a_half_moved_slot
    ));
    // It starts a cluster of its own.
    trials.extend(trials!(["redis"], cluster: a_cluster_works_over_tls));
    trials.extend(trials!(both_redis, cluster:
        a_user_without_cluster_slots_is_refused_on_a_cluster
        the_manuals_acl_line_is_enough
    ));
    trials.extend(trials!(all, damage:
        an_unreadable_site_is_named_and_the_rest_are_saved
        an_unreadable_site_does_not_block_a_logout
        clearing_removes_cookies_that_the_rules_refuse
    ));
    trials.extend(trials!(all, connections: works_from_any_runtime works_from_the_blocking_client));
    trials.extend(trials!(both_redis, connections:
        a_full_server_accepts_writes_that_shrink_a_site
        warns_of_an_eviction_policy_that_drops_sites
    ));
    trials.extend(trials!(["redis"], connections:
        a_silently_dropped_connection_is_replaced_within_the_call
        a_connection_dropped_while_idle_does_not_cause_an_outage
        a_slow_reply_is_still_used
        a_sentinel_is_refused_with_an_error_that_names_it
    ));
    #[cfg(unix)]
    trials.extend(trials!(["sqlite"], losses:
        a_store_fails_if_its_files_are_deleted_or_replaced
        a_store_outlives_the_path_that_it_was_opened_by
        loading_and_saving_do_not_release_an_open_stores_locks
    ));
    trials.extend(trials!(["sqlite"], sqlite_only: opens_a_database_with_version_2_cookies));
    trials.extend(trials!(["redis"], losses: a_write_that_timed_out_does_not_undo_a_logout));
    trials.extend(trials!(["cluster"], losses:
        losing_a_node_loses_only_its_own_sites
        a_down_node_is_named_and_does_not_block_new_sites_on_other_nodes
    ));
    trials.extend(trials!(both_redis, losses: a_list_of_the_wrong_type_is_named));
    trials.extend(trials!(["redis"], hosted:
        a_tls_cluster_may_announce_addresses_that_its_certificate_lacks
        presents_a_client_certificate
        opening_names_a_bad_certificate_at_once
        uses_a_rotated_password
        queued_logouts_wait_for_a_revoked_password_together
        keeps_the_connection_that_answered
        waits_for_replicas
        opening_waits_for_the_server
    ));
    trials.extend(trials!(both_redis, hosted: waits_for_a_token_that_comes_late));
    trials.extend(trials!(["cluster"], hosted: reaches_nodes_that_have_no_endpoint));
    #[cfg(unix)]
    trials.extend(trials!(both_redis, connections: every_socket_has_tcp_nodelay));
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
