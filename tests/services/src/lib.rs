//! The recipes that need a server of the system's. `.ci/services` starts those and runs the tests.

pub mod own_table;
pub mod system_keyring;
