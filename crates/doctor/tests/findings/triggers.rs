//! The gear's switch.

use dormer_doctor::Level::Problem;

use crate::Patient;

#[test]
fn a_triggers_device_that_is_missing_closed_or_without_the_switch_is_a_problem() {
    let mut patient = Patient::new();
    patient.config = "scene = [{ name = 'reverse' }]\ntrigger = [\
{ scene = 'reverse', device = '/dev/input/gear', code = 'SW_DOCK' }]";
    patient.expect(&[(
        Problem,
        "gear is missing, so nothing triggers the scene reverse",
        "plug it in",
    )]);
    patient.write("dev/input/gear", "");
    patient.expect_ok("/dev/input/gear triggers the scene reverse");
    patient.closed.push(patient.root.path().join("dev/input/gear"));
    patient.expect(&[(Problem, "gear is closed to kim", "usermod -aG input kim")]);

    patient.config = "scene = [{ name = 'reverse' }]\ntrigger = [\
{ scene = 'reverse', device = '/dev/input/keys', code = 'SW_DOCK' }]";
    patient.write("dev/input/keys", "");
    patient.expect(&[(Problem, "it has no SW_DOCK", "evtest")]);
}
