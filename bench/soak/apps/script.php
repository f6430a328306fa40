<?php
set_time_limit(0);
$input = fopen('php://input', 'rb');
if ($_SERVER['PATH_INFO'] == '/down') {
    for ($left = (int) $_SERVER['QUERY_STRING']; $left > 0; $left -= 65536) echo str_repeat('x', min($left, 65536));
} elseif ($_SERVER['PATH_INFO'] == '/up') {
    usleep(300000);
    for ($bytes = 0; !feof($input);) $bytes += strlen(fread($input, 65536));
    echo $bytes;
} else {
    fpassthru($input);
}
