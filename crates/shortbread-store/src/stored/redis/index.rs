//! The lists of jars and sites, which let a call visit a whole jar without a scan.
//!
//! They are hashes on three levels, so that none grows large: a partition's jars, a jar's groups in
//! that partition, and a group's sites. They lie in different slots, so no script can change them
//! together. Two rules keep every site that has cookies listed all the same:
//!
//! - A name is entered only after the key that it stands for exists, and a site is filled only
//!   after that. Entering changes the number that is kept with the name.
//! - To remove a name: read its number, see that its key is not in use, and delete it if the number
//!   is still the same.
//!
//! So a call that is cut short leaves at worst a name too many, which a later visit removes.

use std::sync::Arc;

use futures_util::future::join_all;
use redis::cmd;
use shortbread_core::StoreErrorKind;
use tokio::time::timeout;

use super::deployment::Deployment;
use super::script::Script;
use super::value::{STATE_OFFSET, State};
use super::{keys, reply};
use crate::stored::backend::Key;
use crate::stored::fault::Fault;

/// One new site in this many starts a sweep.
pub(super) const SWEEP_EVERY: u8 = 16;
/// Twice as many, so that at most about half of the names are of sites that have expired.
const SWEPT_NAMES: usize = 2 * SWEEP_EVERY as usize;
/// How far a sweep looks into each jar that it comes across.
const SWEPT_PER_JAR: usize = 2;

/// In a list of sites, `*` holds the partition in which the group is known to be entered. No
/// escaped name is `*`.
const LISTED_IN: &str = "*";

/// ARGV: a name and a number to add. It gives the new number, and whether the group is entered.
static ENTER_SITE: Script = Script::new(
    "redis.call('HINCRBY', KEYS[1], ARGV[1], ARGV[2])
    return {redis.call('HGET', KEYS[1], ARGV[1]), redis.call('HEXISTS', KEYS[1], '*')}",
);

/// ARGV: a name, its number, and a partition. With the same number, the list has been there
/// throughout, so its own entry still stands.
static MARK_ENTERED: Script = Script::new(
    "if redis.call('HGET', KEYS[1], ARGV[1]) == ARGV[2] then
        redis.call('HSET', KEYS[1], '*', ARGV[3])
    end",
);

/// ARGV: a name and its number. If the list is now gone it gives 1 and what `*` held, and else 0.
static REMOVE: Script = Script::new(
    "if redis.call('HGET', KEYS[1], ARGV[1]) ~= ARGV[2] then return {0, false} end
    local partition = redis.call('HGET', KEYS[1], '*')
    if redis.call('HLEN', KEYS[1]) > (partition and 2 or 1) then
        redis.call('HDEL', KEYS[1], ARGV[1])
        return {0, false}
    end
    redis.call('DEL', KEYS[1])
    return {1, partition}",
);

/// A name in a list, and the key that it stands for.
pub(super) struct Entry {
    pub(super) list: String,
    pub(super) name: String,
    target: Target,
}

enum Target {
    Site(String),
    List(String),
}

impl Entry {
    fn site(key: &Key) -> Entry {
        let list = keys::sites_in(&key.jar, keys::group_of(key));
        Entry { list, name: keys::escape(&key.site).into(), target: Target::Site(keys::site(key)) }
    }

    fn group(partition: u16, jar: &str, group: u16) -> Entry {
        let target = Target::List(keys::sites_in(jar, group));
        Entry { list: keys::groups_in(partition, jar), name: group.to_string(), target }
    }

    fn jar(partition: u16, jar: &str) -> Entry {
        let target = Target::List(keys::groups_in(partition, jar));
        Entry { list: keys::jars_in(partition), name: keys::escape(jar).into(), target }
    }
}

/// What lists a site, from the bottom up.
pub(super) fn entries_for(redis: &Deployment, key: &Key) -> [Entry; 3] {
    let partition = partition_for(redis, key);
    let group = Entry::group(partition, &key.jar, keys::group_of(key));
    [Entry::site(key), group, Entry::jar(partition, &key.jar)]
}

/// One on the site's own server if there is one, so that the two are lost together or not at all.
fn partition_for(redis: &Deployment, key: &Key) -> u16 {
    let own = redis.owner(keys::site(key).as_bytes()).id;
    let is_there = |&partition: &u16| redis.owner(keys::jars_in(partition).as_bytes()).id == own;
    keys::partitions_of(&key.jar).find(is_there).unwrap_or(keys::first_partition_of(&key.jar))
}

/// What entering adds to a name's number. It is random so that a number does not come back.
pub(super) fn random_step() -> Result<u32, Fault> {
    let random =
        getrandom::u32().map_err(|error| Fault::new(StoreErrorKind::Unavailable, error))?;
    Ok(random / 2 + 1)
}

/// Lists a site whose key is reserved, one level at a time.
pub(super) async fn enter(redis: &Arc<Deployment>, key: &Key) -> Result<(), Fault> {
    let site = Entry::site(key);
    let entered = ENTER_SITE.run(redis, &[&site.list], (&site.name, random_step()?)).await?;
    let (number, group_is_entered): (String, bool) =
        reply::parse(entered).map_err(at_list(&site.list))?;
    if group_is_entered {
        return Ok(());
    }
    let partition = partition_for(redis, key);
    let enter_group = async {
        let group = Entry::group(partition, &key.jar, keys::group_of(key));
        for Entry { list, name, .. } in [group, Entry::jar(partition, &key.jar)] {
            let add = cmd("HINCRBY").arg(&list).arg(name).arg(random_step()?).take();
            redis.run::<()>(&list, add).await.map_err(at_list(&list))?;
        }
        reply::parse(MARK_ENTERED.run(redis, &[&site.list], (&site.name, number, partition)).await?)
    };
    if !redis.is_cluster() {
        return enter_group.await;
    }
    // The upper lists may be on a node that is down. A cluster's listing does not depend on them.
    match timeout(redis.patience, enter_group).await {
        Ok(Err::<(), Fault>(fault)) if !fault.is_transient() => Err(fault),
        _ => Ok(()),
    }
}

/// Names the list, if the fault is that its key has the wrong type.
pub(super) fn at_list(list: &str) -> impl Fn(Fault) -> Fault {
    move |fault| match fault.kind {
        StoreErrorKind::Foreign => fault.because(&format!(
            "has another program's data in the key {list}, where it keeps a list; delete that key"
        )),
        _ => fault,
    }
}

/// Takes a site off the lists if it is empty, and with it a group or a jar that has no other.
pub(super) async fn remove_site(redis: &Arc<Deployment>, key: &Key) -> Result<(), Fault> {
    let Removed::WithList(partition) = remove(redis, Entry::site(key)).await? else {
        return Ok(());
    };
    let partition = partition.unwrap_or(keys::first_partition_of(&key.jar));
    remove_group(redis, partition, &key.jar, keys::group_of(key)).await
}

/// Redis does not say when a key expires. So as new sites come, this looks at some of those in the
/// same group, and at some jars in the same partition, which may never be opened again.
pub(super) async fn sweep(redis: &Arc<Deployment>, beside: &Key) -> Result<(), Fault> {
    let partition = partition_for(redis, beside);
    sweep_group(redis, partition, &beside.jar, keys::group_of(beside), SWEPT_NAMES).await?;
    let sweep_jar = |jar: String| async move {
        let groups = sample(redis, &keys::groups_in(partition, &jar), SWEPT_PER_JAR).await?;
        for group in groups.iter().filter_map(|name| name.parse().ok()) {
            sweep_group(redis, partition, &jar, group, SWEPT_PER_JAR).await?;
        }
        if groups.is_empty() {
            remove(redis, Entry::jar(partition, &jar)).await?;
        }
        Ok::<_, Fault>(())
    };
    let jars = sample(redis, &keys::jars_in(partition), SWEPT_NAMES).await?;
    join_all(jars.into_iter().map(sweep_jar)).await.into_iter().collect()
}

/// Runs a step that only tidies, and that another will make up for if it fails.
pub(super) async fn tidily(redis: &Deployment, step: impl Future<Output = Result<(), Fault>>) {
    drop(timeout(redis.timeout, step).await);
}

async fn sweep_group(
    redis: &Arc<Deployment>,
    partition: u16,
    jar: &str,
    group: u16,
    count: usize,
) -> Result<(), Fault> {
    let sites = sample(redis, &keys::sites_in(jar, group), count).await?;
    if sites.is_empty() {
        return remove_group(redis, partition, jar, group).await;
    }
    let sweep_site = |site: String| async move {
        let key = Key { jar: jar.into(), site: site.into() };
        if Entry::site(&key).target.is_in_use(redis).await? {
            return Ok(());
        }
        remove_site(redis, &key).await
    };
    join_all(sites.into_iter().map(sweep_site)).await.into_iter().collect()
}

pub(super) async fn remove_group(
    redis: &Arc<Deployment>,
    partition: u16,
    jar: &str,
    group: u16,
) -> Result<(), Fault> {
    if let Removed::WithList(_) = remove(redis, Entry::group(partition, jar, group)).await? {
        remove(redis, Entry::jar(partition, jar)).await?;
    }
    Ok(())
}

enum Removed {
    /// The name is still there, or others are.
    ListRemains,
    /// It was the last. A list of sites may have said which partition it is entered in.
    WithList(Option<u16>),
}

async fn remove(redis: &Arc<Deployment>, entry: Entry) -> Result<Removed, Fault> {
    let Entry { list, name, target } = &entry;
    let number: Option<String> = redis.run(list, cmd("HGET").arg(list).arg(name).take()).await?;
    let Some(number) = number else { return Ok(Removed::ListRemains) };
    if target.is_in_use(redis).await? {
        return Ok(Removed::ListRemains);
    }
    let (list_is_gone, partition) =
        reply::parse(REMOVE.run(redis, &[list], (name, number)).await?)?;
    Ok(if list_is_gone { Removed::WithList(partition) } else { Removed::ListRemains })
}

impl Target {
    async fn is_in_use(&self, redis: &Arc<Deployment>) -> Result<bool, Fault> {
        match self {
            Target::List(key) => redis.run(key, cmd("EXISTS").arg(key).take()).await,
            Target::Site(key) => {
                let up_to_state = cmd("GETRANGE").arg(key).arg(0).arg(STATE_OFFSET).take();
                let start: Vec<u8> = redis.run(key, up_to_state).await?;
                Ok(!start.is_empty() && start.get(STATE_OFFSET) != Some(&(State::Deleted as u8)))
            }
        }
    }
}

async fn sample(redis: &Arc<Deployment>, list: &str, count: usize) -> Result<Vec<String>, Fault> {
    redis.run(list, cmd("HRANDFIELD").arg(list).arg(count).take()).await.map(unescaped)
}

pub(super) fn unescaped(fields: Vec<Vec<u8>>) -> Vec<String> {
    let names = fields.iter().filter(|&field| field != LISTED_IN.as_bytes());
    names.filter_map(|name| keys::unescape(name)).collect()
}
