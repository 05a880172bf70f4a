"""import-linter finds circles among siblings, but not one through a package's own `__init__`."""

from graphlib import TopologicalSorter

import grimp


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("lagfilter", "lagfilter_client", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError, which names the circle
    assert order.index("lagfilter.cli.run.execute") < order.index("lagfilter.cli.run")  # a deferred import
