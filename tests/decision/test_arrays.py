import subprocess
import sys

KERNEL = """
from decision.arrays import kernel
from constant import VALUE

@kernel()
def value():
    return VALUE

print(value(), sum(value.stats.cache_hits.values()))
"""


def test_a_cached_kernel_is_compiled_anew_when_a_file_beside_it_changes(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)

    def run(value):
        (tmp_path / "constant.py").write_text(f"VALUE = {value}")
        command = [sys.executable, "-B", tmp_path / "main.py"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
