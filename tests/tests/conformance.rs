//! Plays every `*.jsonl` in `vectors/`, or in the folder that `SHORTBREAD_VECTORS` names.

use shortbread::Jar;
use shortbread_tests::TestClock;
use shortbread_tests::scenario::{self, Action, Scenario};

#[tokio::test]
async fn every_scenario_passes() {
    let (mut passed, mut failed) = (0, 0);
    for scenario in scenario::all() {
        match play(scenario).await {
            Ok(()) => passed += 1,
            Err(why) => {
                println!("FAILED {why}");
                failed += 1;
            }
        }
    }
    println!("\n{passed} passed, {failed} failed");
    assert_eq!(failed, 0);
}

async fn play(scenario: Result<Scenario, String>) -> Result<(), String> {
    let scenario = scenario?;
    let clock = TestClock::at(scenario.now);
    let jar = scenario.jar(&clock).build();
    scenario.play(&clock, async |action| act(&jar, action)).await
}

fn act(jar: &Jar, action: Action) -> Option<Vec<u8>> {
    match action {
        Action::Request(url, context) => {
            return Some(jar.cookie_header_in(&url, &context)?.as_bytes().into());
        }
        Action::ScriptRead(url, context) => return Some(jar.script_read(&url, &context)),
        Action::Response(url, headers, context) => jar.receive_in(&url, &headers, &context),
        Action::ScriptWrite(url, line, context) => drop(jar.script_write(&url, line, &context)),
        Action::EndSession => drop(jar.end_session()),
    }
    None
}
