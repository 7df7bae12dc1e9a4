import pytest


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["+experiment=fig6", "seed=1"]])
def test_hydras_help_is_shown_whatever_else_is_typed(main, capsys, more):
    with pytest.raises(SystemExit) as end:
        main("--hydra-help", *more)  # the fixture adds cluster=serial
    assert not end.value.code
    assert "--multirun" in capsys.readouterr().out
