<?php
// usage: session.php visit|logout NAME...
// Prints how often each of these sessions has been visited, or "failed" if its store has failed.

$results = [];
foreach (array_slice($argv, 2) as $name) {
    session_id($name);
    if (!session_start()) {
        $results[] = 'failed';
    } elseif ($argv[1] === 'logout') {
        $results[] = session_destroy() ? 0 : 'failed';
    } else {
        $results[] = $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
        session_write_close();
    }
}
echo implode(' ', $results);
