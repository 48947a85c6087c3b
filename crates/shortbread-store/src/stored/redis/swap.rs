//! The compare-and-set on a site's key.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use redis::Value;
use shortbread_core::StoreErrorKind;

use super::deployment::Deployment;
use super::index::{self, Entry};
use super::script::Script;
use super::value::{self, Header, LONGEST_WAIT, Receipt, State};
use super::{keys, reply};
use crate::stored::backend::{Key, Revision, Swapped, Turn, Version, Write, Writer};
use crate::stored::fault::Fault;

/// A key outlives its cookies by this much, so that the jar's clock decides when they expire.
pub(super) const GRACE: Duration = Duration::from_secs(5);

/// KEYS: the site, then any lists to enter it in. ARGV: the expected version or nothing, how long
/// the writer has waited, a [`Mode`], the new value, its lifetime in ms or 0, then for each list a
/// name and a number to add.
///
/// It gives 1 for stored, the version and the longest wait for behind, or else the current value.
///
/// At `maxmemory` Redis refuses a script's first write if that could take room, but no later one.
/// `PERSIST` is a write that takes none. So is `RENAMENX` to the same name, which keeps the lifetime.
static SWAP: Script = Script::new(
    "local site, mode = KEYS[1], ARGV[3]
    local start = redis.call('GETRANGE', site, 0, 23)
    local version, longest = start:sub(1, 16), start:match('^%d%d%d%d%d%d%d%d$', 17)
    if version == ARGV[4]:sub(1, 16) then return 1 end
    if longest and mode ~= 'take' and tonumber(ARGV[2]) < tonumber(longest) then
        return {version, tonumber(longest)}
    end
    if version ~= ARGV[1] or mode == 'ask' or mode == 'take' then
        local function note_wait()
            return redis.pcall('SETRANGE', site, 16, string.format('%08d', ARGV[2]))
        end
        if longest and type(note_wait()) == 'table' then
            redis.pcall('RENAMENX', site, site)
            note_wait()
        end
        return redis.call('GET', site)
    end
    for i = 2, #KEYS do redis.call('HINCRBY', KEYS[i], ARGV[2 * i + 2], ARGV[2 * i + 3]) end
    local function set()
        if ARGV[5] == '0' then return redis.pcall('SET', site, ARGV[4]) end
        return redis.pcall('SET', site, ARGV[4], 'PX', ARGV[5])
    end
    local reply = set()
    if reply.err and mode == 'shrink' then
        redis.call('PERSIST', site)
        reply = set()
    end
    return reply.err and reply or 1",
);

#[derive(Clone, Copy)]
enum Mode {
    Write,
    /// Writes even if the server is full.
    Shrink,
    Wait(Turn),
}

/// One compare-and-set.
pub(super) struct Replacement<'a> {
    pub(super) replaces: &'a Revision,
    pub(super) version: Version,
    /// `None` deletes the site.
    pub(super) record: Option<&'a [u8]>,
    /// `None` is for good.
    pub(super) lifetime: Option<Duration>,
    /// `None` for a writer that needs no receipt and takes no place in the queue.
    pub(super) writer: Option<Writer>,
}

pub(super) struct Site<'a> {
    redis: &'a Arc<Deployment>,
    key: &'a Key,
    name: String,
}

impl<'a> Site<'a> {
    pub(super) fn new(redis: &'a Arc<Deployment>, key: &'a Key) -> Site<'a> {
        Site { redis, key, name: keys::site(key) }
    }

    pub(super) async fn swap(&self, write: &Write) -> Result<Swapped, Fault> {
        let new = Replacement::of(write);
        if write.record.is_some() && !is_filled(&write.replaces) {
            return Box::pin(self.create(new)).await;
        }
        let shrinks = write.record.as_ref().map_or(0, Vec::len) <= write.replaces.record_len;
        self.replace(&new, if shrinks { Mode::Shrink } else { Mode::Write }).await
    }

    pub(super) async fn wait(&self, write: &Write, turn: Turn) -> Result<Swapped, Fault> {
        let new = Replacement { record: None, ..Replacement::of(write) };
        Ok(match self.replace(&new, Mode::Wait(turn)).await? {
            Swapped::Stored(_) => Swapped::Stored(self.encode(&Replacement::of(write)).1),
            other => other,
        })
    }

    /// Fills a site that is not listed yet.
    async fn create(&self, new: Replacement<'_>) -> Result<Swapped, Fault> {
        if !self.redis.is_cluster() {
            let (value, revision, lifetime) = self.encode(&new);
            let entries = index::entries_for(self.redis, self.key);
            let reply = self.run(&new, Mode::Write, &value, lifetime, &entries).await?;
            // A proxy that spreads keys over servers can pass for a single one. And one step at a time
            // shows which key has the wrong type.
            if !matches!(reply::error_code(&reply), Some("CROSSSLOT" | "WRONGTYPE")) {
                return outcome(reply, revision);
            }
        }
        match self.reserve(&new).await? {
            Swapped::Stored(reserved) => {
                self.fill(Replacement { replaces: &reserved, ..new }).await
            }
            // An earlier attempt got all the way.
            Swapped::Lost(current)
                if Header::of(&current.revision).has_receipt_for(new.version) =>
            {
                Ok(Swapped::Stored(self.encode(&new).1))
            }
            other => Ok(other),
        }
    }

    /// Marks an empty site as in use for a while, so that its entry in the index is left alone.
    pub(super) async fn reserve(&self, new: &Replacement<'_>) -> Result<Swapped, Fault> {
        let header = Header::of(new.replaces);
        if header.state == State::Reserved {
            return Ok(Swapped::Stored(new.replaces.clone()));
        }
        let header = header.next(State::Reserved, None);
        // The same on each attempt, so that one finds the reservation that the last made.
        let version = Version(new.version.0.map(|byte| !byte));
        let (value, revision) = value::encode(version, &header, &[]);
        let lifetime = header.needed_for().max(self.redis.timeout + GRACE);
        outcome(self.run(new, Mode::Write, &value, Some(lifetime), &[]).await?, revision)
    }

    /// Lists a site that is reserved, and then writes it.
    pub(super) async fn fill(&self, new: Replacement<'_>) -> Result<Swapped, Fault> {
        index::enter(self.redis, self.key).await?;
        self.replace(&new, Mode::Write).await
    }

    async fn replace(&self, new: &Replacement<'_>, mode: Mode) -> Result<Swapped, Fault> {
        let (value, revision, lifetime) = self.encode(new);
        outcome(self.run(new, mode, &value, lifetime, &[]).await?, revision)
    }

    /// The value, the revision that it will be, and how long the key has to stay.
    fn encode(&self, new: &Replacement<'_>) -> (Vec<u8>, Revision, Option<Duration>) {
        let state = if new.record.is_some() { State::Filled } else { State::Deleted };
        let receipt = |id| Receipt::new(id, new.version, self.redis.timeout + GRACE);
        let header = Header::of(new.replaces).next(state, new.writer.map(|it| receipt(it.id)));
        let (value, revision) = value::encode(new.version, &header, new.record.unwrap_or_default());
        (value, revision, new.lifetime.map(|lifetime| lifetime.max(header.needed_for())))
    }

    async fn run(
        &self,
        new: &Replacement<'_>,
        mode: Mode,
        value: &[u8],
        lifetime: Option<Duration>,
        entries: &[Entry],
    ) -> Result<Value, Fault> {
        let expected = &new.replaces.version;
        let expected = if *expected == Version::ABSENT { &[][..] } else { &expected.0 };
        let waited = new.writer.map_or(0, |writer| writer.since.elapsed().as_micros());
        let mode = match mode {
            Mode::Write => "write",
            Mode::Shrink => "shrink",
            Mode::Wait(Turn::Ask) => "ask",
            Mode::Wait(Turn::Take) => "take",
        };
        let lifetime = lifetime.map_or(0, |lifetime| lifetime.as_millis().max(1) as u64);
        let mut keys = vec![self.name.as_str()];
        let mut names = Vec::new();
        for entry in entries {
            keys.push(&entry.list);
            names.push((&entry.name, index::random_step()?));
        }
        let arguments = (expected, waited.min(LONGEST_WAIT) as u64, mode, value, lifetime, names);
        SWAP.run(self.redis, &keys, arguments).await
    }
}

impl Replacement<'_> {
    fn of(write: &Write) -> Replacement<'_> {
        // Relative, so that the server's clock need not agree with ours.
        let until = |at: SystemTime| at.duration_since(write.now).unwrap_or_default() + GRACE;
        Replacement {
            replaces: &write.replaces,
            version: write.version,
            record: write.record.as_deref(),
            lifetime: if write.record.is_some() { write.expires.map(until) } else { Some(GRACE) },
            writer: Some(write.writer),
        }
    }
}

pub(super) fn is_filled(revision: &Revision) -> bool {
    revision.header.first() == Some(&(State::Filled as u8))
}

/// `written` is what the site is if the write went through.
fn outcome(reply: Value, written: Revision) -> Result<Swapped, Fault> {
    Ok(match reply {
        Value::Int(_) => Swapped::Stored(written),
        Value::Array(_) => {
            let (version, micros): (Vec<u8>, u64) = reply::parse(reply)?;
            let version = Version(version.try_into().map_err(|_| StoreErrorKind::Damaged)?);
            Swapped::Behind { version, longest_wait: Duration::from_micros(micros) }
        }
        _ => {
            let current = value::decode(reply::parse(reply)?)?;
            if Header::of(&current.revision).has_receipt_for(written.version) {
                Swapped::Stored(written)
            } else {
                Swapped::Lost(current)
            }
        }
    })
}
