//! Measures shortbread beside its peers. `docs/performance.md` has the method and the figures.

mod busy;
mod growth;
mod jar;
mod loopback;
mod peers;
mod persist;
mod persist_load;
mod race;
mod small_jars;
mod stores;
mod table;
mod threads;
mod web_mix;
mod workload;

use clap::{Parser, ValueEnum};
use shortbread_tests::heap;

use race::Scale;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

/// Measures shortbread beside its peers, in turns in one run
#[derive(Parser)]
struct Options {
    /// What to measure [default: everything]
    sections: Vec<Section>,
    /// Run at a size that only shows that the benchmark works
    #[arg(long)]
    tiny: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    Jar,
    SmallJars,
    WebMix,
    Threads,
    Loopback,
    Persist,
    PersistLoad,
    Stores,
    Busy,
    Files,
    Hostile,
}

fn main() {
    if let Some(role) = shortbread_tests::role() {
        return match role.strip_prefix(persist_load::ROLE) {
            Some(arguments) => persist_load::play(arguments),
            None => busy::play(&role),
        };
    }
    let Options { sections, tiny } = Options::parse();
    let scale = Scale { tiny };
    table::header();
    for section in if sections.is_empty() { Section::value_variants() } else { &sections } {
        match section {
            Section::Jar => jar::run(scale),
            Section::SmallJars => small_jars::run(scale),
            Section::WebMix => web_mix::run(scale),
            Section::Threads => threads::run(scale),
            Section::Loopback => loopback::run(scale),
            Section::Persist => persist::run(scale),
            Section::PersistLoad => persist_load::run(scale),
            Section::Stores => stores::run(scale),
            Section::Busy => busy::run(scale),
            Section::Files => growth::files(scale),
            Section::Hostile => growth::hostile(scale),
        }
    }
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// For this thread, and the threads and processes that it starts. It does nothing where it cannot.
fn pin_to_core(index: usize) {
    if let Some(&core) = core_affinity::get_core_ids().unwrap_or_default().get(index) {
        core_affinity::set_for_current(core);
    }
}
